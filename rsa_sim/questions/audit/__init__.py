"""`audit`: how often each rule holds on many traces. The other questions tally with it too."""
