"""Running a plan. This is the only part of the query code that asks the engine."""
