"""A folder for each question. `question.py` has its public function, and `result.py` its result."""
