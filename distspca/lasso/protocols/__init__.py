"""The LASSO protocols. Each module declares its messages, and has one program for each role."""
