"""From the keywords of `denoise_file` to the settings of a job."""

from collections.abc import Mapping
from typing import Any

from wpdenoise.files.crops import checked_crop
from wpdenoise.files.job import Settings
from wpdenoise.io.formats import Reading
from wpdenoise.options import Options


def settings_from(keywords: Mapping[str, Any], options: Options, *, may_be_rgb: bool) -> Settings:
    reading = Reading(
        keywords["max_pixels"] / 1e6, keywords["lut"], may_be_rgb, markers=options.markers
    )
    return Settings(
        options,
        reading,
        keywords["along"],
        keywords["quality"],
        keywords["sigma"] if options.has_map else None,
        keywords["mask"],
        checked_crop(keywords["crop"]),
        keywords["across"],
    )
