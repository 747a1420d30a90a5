"""XDF: the recorder, the reader and the export to FIF."""
