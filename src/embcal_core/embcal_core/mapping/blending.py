"""Shares out each point of a surface among the projectors that reach it, so that their light adds up to one."""

import itertools
from collections.abc import Iterable

from embcal_core.mapping.beam import Beam
from embcal_core.mapping.casting import Hits, Lanes, clipped, dr, mi

_GRAZING = 0.3  # below this cosine of incidence a projector hands over to others
_SHADOW_PX = 1.5  # what a projector hits this far in front of a point's face puts that point in its shadow
_FISHEYE_FADE = 0.2  # the cosine of the field angle from which a fisheye's weight falls
_BEAMS_AT_ONCE = 4  # in one pass over memory. Each smaller number is compiled as a program of its own.


def shares(beam: Beam, hits: Hits, beams: Iterable[Beam]) -> Lanes:
    """The part of the light, in linear terms, that one of the beams gives at its hits."""
    dr.eval(hits.found, hits.points, hits.lit_side, hits.uv)  # in one pass
    result, found = dr.zeros(mi.Float, len(hits.found)), dr.compress(hits.found)
    if not len(found):
        return result
    points, lit_side = (dr.gather(mi.Vector3f, each, found) for each in (hits.points, hits.lit_side))
    total = own = _claims(beam, points, lit_side, shadows=False) + 1e-12
    dr.eval(points, lit_side, own)
    box = beam.caster.centre + list(itertools.product(*((dr.min(axis)[0], dr.max(axis)[0]) for axis in points)))
    for count, other in enumerate((each for each in beams if each is not beam and each.may_reach(box)), 1):
        total = total + _claims(other, points, lit_side, shadows=not beam.caster.flat)
        if count % _BEAMS_AT_ONCE == 0:
            dr.eval(total)
    dr.scatter(result, own / total, found)
    return result


def _claims(beam: Beam, points: Lanes, lit_side: Lanes, shadows: bool) -> Lanes:
    """A beam's blend weight. It fades to nothing at the image's edges, so that seams are soft."""
    local = beam.local(points)
    nearness, from_corner = dr.rsqrt(dr.squared_norm(local)), beam.project(local) + 0.5
    rays, incidence = local * nearness, dr.dot(lit_side, beam.origin - points) * nearness
    u, v = clipped(from_corner * dr.rcp(beam.size), 0, 1)
    claims = u * (1 - u) * v * (1 - v) * clipped(incidence * (1 / _GRAZING), 0, 1)
    if beam.lens.fisheye:  # its light may end anywhere from a right angle on, so there it yields to others
        claims *= clipped(rays.z / _FISHEYE_FADE, 1e-3, 1)
    reached = beam.faces(rays)
    if shadows:
        column, row = mi.Vector2i(clipped(from_corner, 0, beam.size - 1))
        lit_first = dr.gather(mi.Float, beam.distances, row * mi.Int32(beam.size.x) + column)
        in_front_px = (1 - lit_first * nearness) * incidence * beam.focal.x
        reached &= in_front_px <= _SHADOW_PX * (1 if beam.lens.fisheye else rays.z)
    return dr.select(reached, claims, 0)
