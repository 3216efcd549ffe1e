"""The errors that wpdenoise raises on purpose."""


class WpdenoiseError(Exception):
    """The base of every error below."""


class ImageError(WpdenoiseError, ValueError):
    """An image or array cannot be read, denoised or written."""


class PriorError(WpdenoiseError, ValueError):
    """A prior file is wrong, damaged or too new, or a prior cannot be trained."""


class OptionError(WpdenoiseError, ValueError):
    """An option is out of range, or does not go with the others."""
