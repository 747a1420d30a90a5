"""Tones, sound files and speech, all loaded beforehand so that playing one takes no time."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from neuroverdict.base.errors import InputError, import_extra
from neuroverdict.base.stream import Array
from neuroverdict.stimuli.schedule import Schedule, SoundFile, Speech, Tone

RATE = 48_000
BUFFER = 256
RAMP_SECONDS = 0.005
SOUND_SUFFIXES = (".wav", ".ogg", ".opus", ".flac", ".mp3", ".aif", ".aiff")
# Each reads cue.txt and writes cue.wav, so the user's text is never part of a command.
SPEAKERS = (
    ("espeak-ng", "-f", "cue.txt", "-w", "cue.wav"),
    ("espeak", "-f", "cue.txt", "-w", "cue.wav"),
    ("say", "-f", "cue.txt", "-o", "cue.wav", "--data-format=LEI16@22050"),
    (
        "powershell",
        "-NoProfile",
        "-Command",
        "Add-Type -AssemblyName System.Speech; "
        "$s = New-Object System.Speech.Synthesis.SpeechSynthesizer; "
        "$s.SetOutputToWaveFile('cue.wav'); "
        "$s.Speak([IO.File]::ReadAllText('cue.txt')); $s.Dispose()",
    ),
)
_REMEDY = 'Give sound files as open_sound and closed_sound, or set cue = "tone".'


def load_pygame() -> ModuleType:
    """Import pygame, without its greeting."""
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    return import_extra("pygame", "stimuli")


def load_sounds(pygame: ModuleType, schedule: Schedule) -> dict[object, Any]:
    """A pygame sound for each audible content of the schedule."""
    if schedule.sounds:
        _open_mixer(pygame)
    return {sound: _load(pygame, sound) for sound in schedule.sounds}


def sound_seconds(sound: Tone | SoundFile | Speech) -> float:
    """How long a sound will play. It is decoded for that, but no audio device is needed."""
    pygame = load_pygame()
    try:
        _open_mixer(pygame)
    except InputError:
        chosen, os.environ["SDL_AUDIODRIVER"] = os.environ.get("SDL_AUDIODRIVER"), "dummy"
        try:
            _open_mixer(pygame)
        finally:
            del os.environ["SDL_AUDIODRIVER"]
            os.environ.update({"SDL_AUDIODRIVER": chosen} if chosen else {})
    try:
        return float(_load(pygame, sound).get_length())
    finally:
        pygame.mixer.quit()


def _open_mixer(pygame: ModuleType) -> None:
    try:
        pygame.mixer.init(RATE, -16, 2, BUFFER, allowedchanges=0)  # It does nothing a second time.
    except pygame.error as error:
        raise InputError(f"Cannot play sound ({error}). Connect an audio device.") from error


def _load(pygame: ModuleType, content: Tone | SoundFile | Speech) -> Any:
    if isinstance(content, Tone):
        return pygame.mixer.Sound(buffer=_sine(content))
    if isinstance(content, Speech):
        with tempfile.TemporaryDirectory() as folder:
            spoken = _speak(content.text, Path(folder))
            return _load(pygame, SoundFile(str(spoken), content.volume))
    try:
        sound = pygame.mixer.Sound(file=content.path)
    except (pygame.error, OSError, ValueError) as error:
        raise InputError(
            f"Cannot play {content.path} ({error}). Give a WAV, OGG, FLAC or MP3 file."
        ) from error
    if content.seconds and content.seconds < sound.get_length():
        samples = pygame.sndarray.array(sound)[: round(content.seconds * RATE)]
        samples = samples * _ramp(len(samples))[::-1, None]
        sound = pygame.mixer.Sound(buffer=samples.astype(np.int16).tobytes())
    sound.set_volume(content.volume)
    return sound


def _ramp(n_times: int) -> Array:
    """A gain that rises from 0 to 1 at the start. An abrupt start or end would click."""
    return np.minimum(np.arange(n_times) / RATE / RAMP_SECONDS, 1)


def _sine(tone: Tone) -> bytes:
    """Stereo samples, ramped at both ends."""
    times = np.arange(round(tone.seconds * RATE)) / RATE
    ramps = np.minimum(_ramp(len(times)), _ramp(len(times))[::-1])
    wave = 32767 * tone.volume * ramps * np.sin(2 * np.pi * tone.hz * times)
    return wave.astype(np.int16).repeat(2).tobytes()


def _speak(text: str, folder: Path) -> Path:
    for name, *arguments in SPEAKERS:
        if program := shutil.which(name):
            (folder / "cue.txt").write_text(text, encoding="utf-8")
            command = [program, *arguments]
            try:
                subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=60)
            except (OSError, subprocess.SubprocessError) as error:
                raise InputError(f"{name} could not speak '{text}'. {_REMEDY}") from error
            return folder / "cue.wav"
    raise InputError(f"Spoken cues need a speech command, such as espeak-ng. {_REMEDY}")
