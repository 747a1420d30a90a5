"""The window that the person looks at, and the keys that they press."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from types import ModuleType
from typing import Any, Literal

import numpy as np
from PIL import Image, ImageOps

from neuroverdict.base.errors import InputError
from neuroverdict.stimuli.schedule import DIGITS, Picture, PictureFile

GREY, BLACK = (128, 128, 128), (0, 0, 0)
WINDOW = (960, 720)
# Corners as x + iy with y downwards. A triangle's centroid lies on the fixation point.
_TRIANGLE = (1.2, -0.6 + 0.8j, -0.6 - 0.8j)
_TURNS = {"right": 1, "down": 1j, "left": -1, "up": -1j}
_CORNERS = {name: [corner * turn for corner in _TRIANGLE] for name, turn in _TURNS.items()} | {
    "diamond": list(_TURNS.values()),
    "square": [(0.7 + 0.7j) * turn for turn in _TURNS.values()],
}


def read_picture(picture: PictureFile) -> Image.Image:
    """The picture, upright as a viewer shows it, and grey where it is transparent."""
    try:
        with Image.open(picture.path) as opened:
            image = ImageOps.exif_transpose(opened)
        if image.mode.startswith("I"):  # Pillow would clip 16 bits to 8, and not scale them.
            image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
        ground = Image.new("RGBA", image.size, GREY)
        return Image.alpha_composite(ground, image.convert("RGBA")).convert("RGB")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(
            f"Cannot show {picture.path} ({error}). Give a picture such as a PNG or JPEG file, "
            "or a sound such as a WAV or MP3 file."
        ) from error


class Screen:
    """A grey window that follows the display's refresh where it can."""

    def __init__(
        self, pygame: ModuleType, fullscreen: bool, display: int, warn: Callable[[str], None]
    ) -> None:
        self._pygame = pygame
        self._pictures: dict[PictureFile, Any] = {}
        self.follows_refresh = True
        # Windows otherwise lets no program in the background bring its window to the front.
        os.environ.setdefault("SDL_HINT_FORCE_RAISEWINDOW", "1")
        try:
            pygame.display.init()
            pygame.font.init()
            sizes = pygame.display.get_desktop_sizes()
            if not 0 <= display < len(sizes):
                raise InputError(f"There is no display {display}. Choose 0 to {len(sizes) - 1}.")
            size = sizes[display] if fullscreen else WINDOW
            self.surface = self._open(size, pygame.FULLSCREEN * fullscreen, display, warn)
        except pygame.error as error:
            raise InputError(f"Cannot open a window ({error}). Run this on a desktop.") from error
        driver = pygame.display.get_driver()
        self.is_visible = driver not in ("dummy", "offscreen")
        self.has_focus = bool(pygame.key.get_focused())
        """Whether keys reach the window, as of the last call of `presses`."""
        if not self.is_visible:
            warn(f"Nothing is visible, as SDL has no screen and uses its {driver} driver.")
        pygame.display.set_caption("neuroverdict")
        pygame.mouse.set_visible(not fullscreen)

    def _open(
        self, size: tuple[int, int], flags: int, display: int, warn: Callable[[str], None]
    ) -> Any:
        set_mode = self._pygame.display.set_mode
        try:
            # pygame only warns where it falls back on a renderer that ignores the refresh.
            with warnings.catch_warnings(action="error"):
                return set_mode(size, flags | self._pygame.SCALED, display=display, vsync=1)
        except (self._pygame.error, Warning):
            warn("The screen's refresh cannot be followed, so pictures may lag by up to a frame.")
            self.follows_refresh = False
            self._pygame.display.quit()
            self._pygame.display.init()
            return set_mode(size, flags, display=display)

    def load(self, contents: Iterable[object]) -> None:
        """Read the picture files among `contents`. One that exceeds the screen is shrunk to fit."""
        for picture in {content for content in contents if isinstance(content, PictureFile)}:
            image = read_picture(picture)
            image.thumbnail(self.surface.get_size())
            pixels = self._pygame.image.frombytes(image.tobytes(), image.size, "RGB")
            self._pictures[picture] = pixels.convert()

    def draw(self, shape: Picture | PictureFile | None) -> None:
        """Prepare a picture, or else the fixation cross, for the next flip."""
        draw, (x, y) = self._pygame.draw, self.surface.get_rect().center
        unit = self.surface.get_height() / 8
        self.surface.fill(GREY)
        if shape is None:
            draw.line(self.surface, BLACK, (x - unit / 6, y), (x + unit / 6, y), 3)
            draw.line(self.surface, BLACK, (x, y - unit / 6), (x, y + unit / 6), 3)
        elif isinstance(shape, PictureFile):
            self.surface.blit(self._pictures[shape], self._pictures[shape].get_rect(center=(x, y)))
        elif shape in DIGITS:
            image = self._pygame.font.Font(None, round(3 * unit)).render(shape, True, BLACK)
            ink = image.subsurface(image.get_bounding_rect())
            self.surface.blit(ink, ink.get_rect(center=(x, y)))
        elif shape == "circle":
            draw.circle(self.surface, BLACK, (x, y), 0.8 * unit)
        else:
            corners = [(x + unit * c.real, y + unit * c.imag) for c in _CORNERS[shape]]
            draw.polygon(self.surface, BLACK, corners)

    def flip(self) -> None:
        """Queue what was drawn for the display. It waits for a refresh if the queue is full."""
        self._pygame.display.flip()

    def take_focus(self) -> None:
        """Ask the desktop for the keyboard's focus. It may refuse, and answers with an event."""
        # pygame has only deprecated calls for this, as long as its window is to follow the refresh.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            window = self._pygame.Window.from_display_module()
            window.focus()
            with suppress(self._pygame.error):  # Only X11 has this, and may need it.
                window.focus(input_only=True)

    def write(self, text: str) -> None:
        """Show centred text at once."""
        font = self._pygame.font.Font(None, self.surface.get_height() // 18)
        font.align = self._pygame.FONT_CENTER
        image = font.render(text, True, BLACK, None, self.surface.get_width())
        self.surface.fill(GREY)
        self.surface.blit(image, image.get_rect(center=self.surface.get_rect().center))
        self.flip()

    def presses(self) -> Iterator[Literal["space", "click", "pause", "escape"]]:
        """What was pressed since the last call. Closing the window counts as Esc."""
        pygame = self._pygame
        for event in pygame.event.get():
            key = event.key if event.type == pygame.KEYDOWN else None
            # Buttons above 3 are the wheel.
            click = event.type == pygame.MOUSEBUTTONDOWN and event.button <= 3
            if event.type in (pygame.WINDOWFOCUSGAINED, pygame.WINDOWFOCUSLOST):
                self.has_focus = event.type == pygame.WINDOWFOCUSGAINED
            elif event.type == pygame.QUIT or key == pygame.K_ESCAPE:
                yield "escape"
            elif key == pygame.K_SPACE or click:
                yield "click" if click else "space"
            elif key in (pygame.K_p, pygame.K_PAUSE):
                yield "pause"
