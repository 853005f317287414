"""A picture of the subject's screen, drawn without a window."""

import io

from PIL import Image, ImageDraw

from paradigms.protocol import Screen
from paradigms.screen.fonts import FontChoice
from paradigms.screen.lettering import screen_lettering
from paradigms.screen.view import CROSS_SIZE, EDGES_AND_TURN, SIGN_RADIUS, View

_HEIGHT_PX = 640


def preview_png(view: View, screen: Screen, fonts: FontChoice, window_px: tuple[int, int]) -> bytes:
    """In the proportions of the window."""
    size = (round(_HEIGHT_PX * window_px[0] / window_px[1]), _HEIGHT_PX)
    picture, colour = Image.new("RGB", size, screen.background), view.colour or screen.foreground
    pen, x, y = ImageDraw.Draw(picture), size[0] // 2, size[1] // 2
    if view.kind in ("text", "message"):
        lettering = screen_lettering(fonts, screen.text_height, size)
        text = lettering.picture(view.text, colour, screen.background, view.text_scale)
        picture.paste(text, (x - text.width // 2, y - text.height // 2))
    elif view.kind == "cross":
        for width, height in (CROSS_SIZE, CROSS_SIZE[::-1]):
            right, down = round(width * _HEIGHT_PX / 2), round(height * _HEIGHT_PX / 2)
            pen.rectangle((x - right, y - down, x + right - 1, y + down - 1), colour)
    elif view.kind != "nothing":
        edges, turn = EDGES_AND_TURN[view.kind]
        # Pillow lays a polygon on an edge, and PsychoPy puts a corner at the top.
        upright = 180 - 180 / edges
        pen.regular_polygon((x, y, SIGN_RADIUS * _HEIGHT_PX), edges, upright - turn, colour)
    content = io.BytesIO()
    picture.save(content, "PNG", compress_level=1)
    return content.getvalue()
