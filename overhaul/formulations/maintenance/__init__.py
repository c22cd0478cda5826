"""The maintenance rules and searches shared by every problem that schedules outages."""
