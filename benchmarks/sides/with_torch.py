"""An optional baseline: Olsen's network in eager PyTorch, channels last; bfloat16 by autocast."""

import json
import sys

import torch
from torch import nn
from torch.nn import functional

from benchmarks.turns import serve


def _padding(size: int, at_least: int = 1) -> tuple[int, int]:
    extra = max(1 << (size - 1).bit_length(), at_least) - size
    return extra // 2, extra - extra // 2


def _normalized(*layers: nn.Module) -> nn.Module:
    return nn.Sequential(*layers, nn.BatchNorm2d(layers[0].out_channels, eps=1e-3))


class UNet(nn.Module):
    def __init__(
        self, shape: list[int], classes: int, width: int = 16, kernel: int = 16, depth: int = 10
    ) -> None:
        super().__init__()
        epochs, steps, bins, channels = shape
        self.padding = (*_padding(bins), *_padding(epochs * steps, 2**depth))
        length, height = epochs * steps + sum(self.padding[2:]), bins + sum(self.padding[:2])
        widths = [int(width * 2 ** (m / 3)) for m in range(depth + 1)]

        def block(m: int, inputs: int) -> nn.Module:
            size = min(kernel, length >> m), min(3, max(height >> m, 1))
            return _normalized(nn.Conv2d(inputs, widths[m], size, padding="same"), nn.GELU())

        def strided(kind: type, m: int, *ends: int) -> nn.Module:
            stride = 2, min(2, max(height >> m, 1))
            return _normalized(kind(*ends, stride, stride))

        levels = range(depth)
        self.encoders = nn.ModuleList(block(m, widths[m] if m else channels) for m in levels)
        self.downs = nn.ModuleList(strided(nn.Conv2d, m, *widths[m : m + 2]) for m in levels)
        self.bottom = block(depth, widths[depth])
        self.ups = nn.ModuleList(
            strided(nn.ConvTranspose2d, m, widths[m + 1], widths[m]) for m in levels
        )
        self.decoders = nn.ModuleList(block(m, 2 * widths[m]) for m in levels)
        self.steps = nn.Linear(bins * width, width)
        self.epochs = nn.Sequential(
            nn.Linear(width, classes), nn.GELU(), nn.Linear(classes, classes)
        )

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        x, skips = functional.pad(inputs.flatten(1, 2).permute(0, 3, 1, 2), self.padding), []
        x = x.contiguous(memory_format=torch.channels_last)
        for encoder, down in zip(self.encoders, self.downs, strict=True):
            skips.append(encoder(x))
            x = down(skips[-1])
        x = self.bottom(x)
        for up, decoder in zip(self.ups[::-1], self.decoders[::-1], strict=True):
            x = decoder(torch.cat([skips.pop(), up(x)], 1))
        x = functional.pad(x, [-n for n in self.padding]).permute(0, 2, 3, 1)
        x = functional.gelu(self.steps(x.flatten(2)))
        return self.epochs(x.unflatten(1, inputs.shape[1:3]).mean(2))


def main() -> None:
    job = json.loads(sys.argv[1])
    model = UNet(job["shape"], job["classes"], **job["settings"])
    model = model.to(memory_format=torch.channels_last)
    optimizer = torch.optim.Adam(model.parameters())
    batch, segments = (torch.randn(job[rows], *job["shape"]) for rows in ("batch_size", "examples"))
    labels = torch.randint(job["classes"], batch.shape[:2]).flatten()

    def logits(inputs: torch.Tensor, train: bool) -> torch.Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=job["dtype"] == "bfloat16"):
            return model.train(train)(inputs).float()

    def step() -> None:
        optimizer.zero_grad()
        functional.cross_entropy(logits(batch, True).flatten(0, 1), labels).backward()
        optimizer.step()

    works = {"train": step, "predict": torch.inference_mode()(lambda: logits(segments, False))}
    serve(works, parameters=sum(weight.numel() for weight in model.parameters()))


if __name__ == "__main__":
    main()
