"""Rules on traces. Inside the engine, steps count from 0; its public classes add the start."""
