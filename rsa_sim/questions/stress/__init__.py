"""`stress`: how much of each disturbance an agent takes before a rule stops passing."""
