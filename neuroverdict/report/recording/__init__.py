"""The report on one recording: its verdicts, signal quality, spectra and evoked responses."""
