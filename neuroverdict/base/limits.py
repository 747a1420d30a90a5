"""Sizes beyond which input is refused. Each lies well above what laboratories record."""

MAX_CHANNELS = 4096
MAX_SFREQ = 100_000.0
MAX_MARKER_CHARACTERS = 4096
MAX_MARKERS_PER_SECOND = 2000
MAX_FREQUENCIES = 256
MAX_MODEL_BYTES = 256 * 2**20
# For files that are loaded whole, once they are unpacked.
MAX_LOADED_BYTES = 2048 * 2**20
MAX_TEXT_BYTES = 1024 * 2**20
MAX_TABLE_BYTES = 128 * 2**20
