"""Where training may use 16 bits. The Walsh transform and the recursion may not."""

import torch
from torch import Tensor, nn

_HAS_FAST_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()


def halved(model: nn.Module, like: Tensor) -> torch.autocast:
    is_wanted = model.training and (like.is_cuda or _HAS_FAST_BFLOAT16)
    # Casts must not be cached: a graph on a GPU would replay stale ones.
    return torch.autocast(like.device.type, torch.bfloat16, is_wanted, cache_enabled=False)
