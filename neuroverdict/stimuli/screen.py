"""The window that the person looks at, and the keys that they press."""

import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, Literal

from neuroverdict.base.errors import InputError
from neuroverdict.paradigms.schedule import DIGITS, Picture

GREY, BLACK = (128, 128, 128), (0, 0, 0)
WINDOW = (960, 720)
# Corners as x + iy with y downwards. A triangle's centroid lies on the fixation point.
_TRIANGLE = (1.2, -0.6 + 0.8j, -0.6 - 0.8j)
_TURNS = {"right": 1, "down": 1j, "left": -1, "up": -1j}
_CORNERS = {name: [corner * turn for corner in _TRIANGLE] for name, turn in _TURNS.items()} | {
    "diamond": list(_TURNS.values()),
    "square": [(0.7 + 0.7j) * turn for turn in _TURNS.values()],
}


class Screen:
    """A grey window that follows the display's refresh where it can."""

    def __init__(
        self, pygame: ModuleType, fullscreen: bool, display: int, warn: Callable[[str], None]
    ) -> None:
        self._pygame = pygame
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
        if (driver := pygame.display.get_driver()) in ("dummy", "offscreen"):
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
            self._pygame.display.quit()
            self._pygame.display.init()
            return set_mode(size, flags, display=display)

    def draw(self, shape: Picture | None) -> None:
        """Prepare a shape or a digit, or else the fixation cross, for the next flip."""
        draw, (x, y) = self._pygame.draw, self.surface.get_rect().center
        unit = self.surface.get_height() / 8
        self.surface.fill(GREY)
        if shape is None:
            draw.line(self.surface, BLACK, (x - unit / 6, y), (x + unit / 6, y), 3)
            draw.line(self.surface, BLACK, (x, y - unit / 6), (x, y + unit / 6), 3)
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
        """Show what was drawn. It returns at the refresh, which is when a marker is stamped."""
        self._pygame.display.flip()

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
            if event.type == pygame.QUIT or key == pygame.K_ESCAPE:
                yield "escape"
            elif key == pygame.K_SPACE or click:
                yield "click" if click else "space"
            elif key in (pygame.K_p, pygame.K_PAUSE):
                yield "pause"
