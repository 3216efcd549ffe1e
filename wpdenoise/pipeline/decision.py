"""Deciding on a picture's treatment: as the options say, or else as it seems."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.scheduler import Scheduler
from wpdenoise.guesses.angles import wraps
from wpdenoise.guesses.linear import find_stabiliser
from wpdenoise.guesses.markers import Markers
from wpdenoise.guesses.mosaic import Saturation, saturation_of
from wpdenoise.guesses.speckle import Logarithm, Reflectors, find_logarithm
from wpdenoise.guesses.table import GUESSES
from wpdenoise.noise.assumed import (
    assumed_noise,
    found_noise,
    in_image_units,
    level_ratio,
    root_inflates_noise,
)
from wpdenoise.noise.differences import Measurement, Run, least_of
from wpdenoise.noise.mapped import typical_noise
from wpdenoise.noise.model import NoiseModel, negated, scaled, white_noise
from wpdenoise.noise.mosaics import mosaic_noise
from wpdenoise.noise.photons import has_few_photons, is_black_on_white
from wpdenoise.noise.rician import magnitude_noise, rician_noise
from wpdenoise.options import Options
from wpdenoise.pictures.curves import through
from wpdenoise.pictures.picture import Curve, Picture, valid_range
from wpdenoise.pictures.rounding import is_dim
from wpdenoise.pictures.step import Repair, Step
from wpdenoise.pictures.units import pixel_sample
from wpdenoise.pipeline.report import Fact, Report
from wpdenoise.pipeline.steps import (
    Floor,
    ForTheEngine,
    Grain,
    KeptLight,
    Negative,
    OnCurve,
    OwnRange,
    Partly,
)
from wpdenoise.pipeline.treatment import Treatment

# Frames are steady if their differences show between these shares of the noise that is assumed.
_STEADY = (0.965, 1.3)
FEWEST_STILL, _FEWEST_CHANGING = 5, 32

# For each axis of a stack, some runs of consecutive pictures.
Runs = Sequence[Sequence[Run]]
# Returns what the frames show on a curve.
Measure = Callable[[Curve | None], Measurement | None]


class _Noise(NamedTuple):
    """What is taken to be true of a picture's noise."""

    noise: NoiseModel
    told: NoiseModel
    """In the image's units."""
    curve: Curve | None = None
    saturation: float | None = None
    is_counted: bool = False
    is_negative: bool = False
    """Whether it is shown black on white. `noise` is still the picture's own."""
    floor: float | None = None
    """The noise that raises a magnitude's floor."""


def _curve_for(picture: Picture, options: Options) -> Curve | None:
    linear = options.rules.linear
    if linear is False:
        return None
    is_forced = bool(linear or picture.sensor)
    may_be_speckle = not is_forced and (options.noise == "auto" or options.noise_is_given)
    if may_be_speckle and (logarithm := find_logarithm(picture.pixels, picture.valid)):
        return logarithm
    root = find_stabiliser(picture.pixels, picture.valid, forced=is_forced)
    is_harmful = root and not is_forced and root_inflates_noise(picture, through(root, picture))
    return None if is_harmful else root


def _stated(picture: Picture, options: Options, measure: Measure) -> _Noise:
    """For a map of the noise, or for magnitudes."""
    if picture.level is not None:
        noise = typical_noise(picture)
    elif sigma := options.sigma or getattr(options.noise, "sigma", None):
        noise = white_noise(sigma, picture.pixels.shape[2])
    else:
        noise = rician_noise(picture, measure(None))
    is_rician, assumed = options.noise_kind == "rician", scaled(noise, options.noise_factor)
    told = replace(assumed, kind="rician") if is_rician else assumed
    if picture.level is None and noise.sigma and options.prior_name == "adaptive":
        # Zero filling and filters in k-space make the noise of neighbours alike.
        spectrum = found_noise(picture, "auto", None, measure(None)).spectrum
        assumed = scaled(magnitude_noise(noise.sigma, spectrum), options.noise_factor)
    # The network is told nothing of a map, as the whitening takes care of it.
    assumed = replace(assumed, level_range=(1.0, 1.0))
    return _Noise(assumed, told, floor=noise.sigma if is_rician else None)


def _of_mosaic(picture: Picture, options: Options, report: Report) -> _Noise:
    saturation, factor = saturation_of(picture), options.noise_factor
    curve, noise, told = mosaic_noise(
        picture, saturation, options.noise, options.sigma, factor, options.rules.linear
    )
    if not noise.sigma and options.sigma != 0:
        report.add(Fact.DECLINED)
    return _Noise(noise, told if noise.sigma else white_noise(0, 1), curve, saturation)


def _estimated(
    plain: Picture, options: Options, report: Report, scheduler: Scheduler | None, measure: Measure
) -> _Noise:
    rules, curve = options.rules, _curve_for(plain, options)
    picture = through(curve, plain)
    noise, is_declined = assumed_noise(
        picture,
        "auto" if options.noise_kind == "rician" else options.noise,
        options.sigma,
        options.factor_on,
        white=rules.only_white,
        scheduler=scheduler,
        measurement=measure(curve) if options.finds_noise else None,
    )
    told = in_image_units(noise, picture)
    if is_declined:
        report.add(Fact.DECLINED)
    if not noise.sigma:
        return _Noise(noise, told)
    if curve and rules.linear is None and not picture.sensor:
        report.add(Fact.GUESS, "speckle" if isinstance(curve, Logarithm) else "linear")
    saturation = picture.sensor.white if picture.sensor else None
    is_negative = rules.relative and is_black_on_white(picture, noise)
    seen = (picture.negative(), negated(noise)) if is_negative else (picture, noise)
    return _Noise(noise, told, curve, saturation, has_few_photons(*seen), is_negative)


def _telling(repaired: Picture) -> Picture:
    """The pixels that a repair keeps as they are say nothing of the noise."""
    if repaired.kept is None:
        return repaired
    valid = ~repaired.kept if repaired.valid is None else repaired.valid & ~repaired.kept
    return replace(repaired, valid=valid)


def _repairs_for(picture: Picture, options: Options) -> tuple[dict[str, Repair], Picture]:
    """Return them, and the repaired picture."""
    repairs: dict[str, Repair] = {}
    for name, guess in () if picture.place.pattern else GUESSES.items():
        if guess.find_repair and (wanted := getattr(options.rules, name)) is not False:
            seen = _telling(picture) if repairs else picture
            if repair := guess.find_repair(seen, forced=bool(wanted)):
                repairs[name], picture = repair, repair.applied(picture)
    return repairs, picture


def _for_its_values(picture: Picture, options: Options, report: Report) -> Options:
    """Complex values and angles rule some options out."""
    if picture.place.part:
        if options.noise_kind == "rician":
            raise ImageError("`noise` rician is for magnitudes, and these values are complex")
        return replace(options, linear=False, impulses=False, markers=False)
    is_open = options.noise in ("auto", "rician") and options.sigma is None
    if is_open and picture.level is None and wraps(picture):
        report.add(Fact.GUESS, "wrapped")
        return replace(options, sigma=0, hot_pixels=False)
    return options


def _noise_of(
    telling: Picture,
    options: Options,
    report: Report,
    scheduler: Scheduler | None,
    measure: Measure,
) -> _Noise:
    is_rician = options.noise_kind == "rician" and options.sigma != 0
    if is_rician and (wraps(telling) or valid_range(telling.pixels, telling.valid)[0] < 0):
        report.add(Fact.SIGNED)
        options, is_rician = options.without_floor(), False
    if telling.level is not None or is_rician:
        found = _stated(telling, options, measure)
    elif telling.place.pattern:
        found = _of_mosaic(telling, options, report)
    else:
        found = _estimated(telling, options, report, scheduler, measure)
    is_given = options.sigma is not None or options.has_map or options.noise_is_given
    return found._replace(told=replace(found.told, source="given")) if is_given else found


def _steady_from(telling: Picture, found: _Noise, options: Options, measure: Measure) -> float:
    """A steady scene mostly stays, under noise that is new in each frame."""
    if telling.level is not None or telling.place.pattern or not found.noise.sigma:
        return np.inf
    measurement = measure(found.curve)
    if measurement is None or not measurement.is_still:
        return np.inf
    ratio = level_ratio(measurement.noise, found.noise, through(found.curve, telling))
    if not _STEADY[0] < ratio * options.factor_on(found.noise) < _STEADY[1]:
        return np.inf
    return FEWEST_STILL if measurement.is_exact else _FEWEST_CHANGING


def _is_turned_over(found: _Noise, options: Options) -> bool:
    """The engine gets the negative, but a user's prior knows pictures as they are stored."""
    return found.is_negative and not options.means


def _steps_for(
    telling: Picture, found: _Noise, own_range: Step | None, options: Options
) -> tuple[Step, ...]:
    curve, is_speckle = found.curve, isinstance(found.curve, Logarithm)
    middle = np.median(pixel_sample(telling.pixels), keepdims=True)
    is_turned = _is_turned_over(found, options)
    centre = float((curve.apply(middle) if curve else middle)[0]) * (-1 if is_turned else 1)
    steps = [
        Partly(options.share_removed) if options.share_removed < 1 else None,
        own_range,
        Negative() if found.is_negative else None,
        KeptLight(found.is_counted) if found.is_counted or is_speckle else None,
        Negative() if found.is_negative and not is_turned else None,
        None if found.floor is None else Floor(found.floor),
        OnCurve(curve, found.noise) if curve or telling.place.pattern else None,
        Grain(options.grain) if options.grain else None,
        ForTheEngine(centre if options.rules.relative else 0.0, options.noise_factor),
    ]
    return tuple(filter(None, steps))


def decide(
    picture: Picture,
    options: Options,
    report: Report,
    scheduler: Scheduler | None = None,
    runs: Runs = (),
) -> tuple[Treatment, Picture]:
    """Return also the picture with its repairs. What is found is added to the report."""
    options = _for_its_values(picture, options, report)
    repairs, repaired = _repairs_for(picture, options)
    telling, markers = _telling(repaired) if repairs else repaired, repairs.get("markers")
    if shift := abs(picture.place.shift):  # at the sides, lines are copies of their neighbours
        telling = telling.part((slice(None), slice(shift, -shift)))
    own_range = OwnRange(markers.ends) if isinstance(markers, Markers) else None
    telling = own_range.applied(telling) if own_range else telling

    def measured_on(curve: Curve | None) -> Measurement | None:
        def seen(frame: Picture) -> Picture:
            for repair in repairs.values():
                frame = repair.applied(frame)
            return through(curve, _telling(frame))

        return least_of([[list(map(seen, run)) for run in axis] for axis in runs])

    measure = cast(Measure, cache(measured_on))
    found = _noise_of(telling, options, report, scheduler, measure)
    for name in repairs:
        if getattr(options.rules, name) is None and (found.noise.sigma or name == "impulses"):
            report.add(Fact.GUESS, name)
    further: list[Repair] = [] if found.saturation is None else [Saturation(found.saturation)]
    further += [Reflectors(found.curve)] if isinstance(found.curve, Logarithm) else []
    for repair in further:
        repaired = repair.applied(repaired)
    treatment = Treatment(
        negated(found.noise) if _is_turned_over(found, options) else found.noise,
        found.told,
        (*repairs.values(), *further),
        _steps_for(telling, found, own_range, options),
        found.is_counted or is_dim(telling),
        _steady_from(telling, found, options, measure),
    )
    return treatment, repaired
