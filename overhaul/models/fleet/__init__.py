"""Fleet overhaul planning (Aoudjit, Ouali and Audet 2012): the problem and its evaluator."""
