"""The live loop and the messages that it publishes."""
