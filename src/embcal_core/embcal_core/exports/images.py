"""The picture, already warped and blended."""

from contextlib import nullcontext

from embcal_core.exports.format import ShowFormat, any_lens, keeps_the_lens
from embcal_core.files.images import write_png

_IMAGE = "_image.png"
FORMAT = ShowFormat(
    name="images",
    help="what each projector must show of the picture",
    holds=any_lens,
    loses=keeps_the_lens,
    endings=(_IMAGE,),
    writer=lambda folder: nullcontext(lambda lit: write_png(folder / (lit.name + _IMAGE), lit.image())),
    needs_pictures=True,
)
