"""Sources of signal and markers, and the recorder."""
