"""Sources of signal and markers, the recorder, and stimulus paradigms."""
