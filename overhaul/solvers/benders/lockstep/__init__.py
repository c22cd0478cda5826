"""An interior point method for many LPs that share one matrix, eight at a time."""
