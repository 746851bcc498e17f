"""Tiny networks and tasks as a user would write them, good and faulty."""

import numpy as np
import torch
from torch import nn

from muascc.tasks import Metric


class Net(nn.Module):
    def __init__(self, width=4, scale=1.0):
        super().__init__()
        self.encoder = nn.Conv2d(3, 2 * width, 4, 4)
        self.decoder = nn.ConvTranspose2d(2 * width, 3, 4, 4)
        self.unused = nn.Linear(1, 1)
        self.amplitude = 0.3 * scale

    def encode(self, images):
        return torch.complex(*self.encoder(images - 0.5).chunk(2, dim=1))

    def decode(self, symbols, size):
        values = self.decoder(torch.cat([symbols.real, symbols.imag], dim=1))
        return (self.amplitude * values).sigmoid()


class NeedsWidth(Net):
    def __init__(self, width):
        super().__init__(width)


class Lazy(Net):
    def __init__(self):
        super().__init__()
        self.encoder = nn.Sequential(nn.LazyConv2d(8, 4, 4), nn.BatchNorm2d(8))


class Uncoded(nn.Module):
    """Sends each value's sign about grey, so its squared error is known in closed form."""

    def __init__(self):
        super().__init__()
        self.amplitude = nn.Parameter(torch.tensor(0.1))

    def encode(self, images):
        return torch.view_as_complex((images - 0.5).reshape(len(images), -1, 2))

    def decode(self, symbols, size):
        return 0.5 + self.amplitude * torch.view_as_real(symbols).reshape(-1, 3, *size)


class Broadcast(nn.Module):
    def __init__(self):
        super().__init__()
        self.users = nn.ModuleList([Net(), Net()])

    def encode(self, images):
        parts = [net.encode(images[:, user]) for user, net in enumerate(self.users)]
        return torch.cat(parts, dim=1).flatten(1)[:, None]

    def decode(self, symbols, size, user):
        part = symbols.reshape(len(symbols), 2, 4, size[0] // 4, size[1] // 4)[:, user]
        return self.users[user].decode(part, size)


class Access(Broadcast):
    def encode(self, images, user):
        return self.users[user].encode(images)

    def decode(self, symbols, size):
        symbols = symbols.reshape(len(symbols), 4, size[0] // 4, size[1] // 4)
        return torch.stack([net.decode(symbols, size) for net in self.users], dim=1)


class Failing(Net):
    """Raises `failure`, or else turns to NaN, once `steps_left` training steps are used up."""

    steps_left = 10**9
    failure = None

    def encode(self, images):
        Failing.steps_left -= self.training
        if Failing.steps_left >= 0:
            return super().encode(images)
        if Failing.failure:
            raise Failing.failure
        return super().encode(images) * torch.nan


class RealSymbols(Net):
    def encode(self, images):
        return self.encoder(images)


class KeepsMean(Net):
    def encode(self, images):
        self.mean = images.mean(dim=(1, 2, 3), keepdim=True)
        return super().encode(images)

    def decode(self, symbols, size):
        return (super().decode(symbols, size) + self.mean) / 2


class KeepsSecondUsersMean(Broadcast):
    def encode(self, images):
        self.mean = images[:, 1].mean(dim=(1, 2, 3), keepdim=True)
        return super().encode(images)

    def decode(self, symbols, size, user):
        return (super().decode(symbols, size, user) + user * self.mean) / 2


class Rounds(Net):
    def decode(self, symbols, size):
        return super().decode(symbols, size).round()


class WantsRate(Net):
    def encode(self, images, rate):
        return super().encode(images)


class NoDecoder(nn.Module):
    def encode(self, images):
        return images


class Brightness:
    name = "brightness"
    metric = Metric("error of the brightness")

    def __init__(self):
        self.pool = nn.Sequential(nn.BatchNorm2d(3), nn.AdaptiveAvgPool2d(1))

    def loss(self, received, images):
        return (self.pool(received) - self.pool(images)).square()

    def score(self, received, sample):
        return abs(np.mean(received) - np.mean(sample.picture)) / 255


class Detached:
    def loss(self, received, images):
        return (received - images).abs().mean().item()


class NormalisesAtSnr(Net):
    def __init__(self):
        super().__init__()
        self.norm = nn.BatchNorm2d(3)

    def decode(self, symbols, size, snr_db):
        return self.norm(super().decode(symbols, size))


class WantsSnrTensor(Net):
    def decode(self, symbols, size, snr_db):
        return super().decode(symbols, size) * snr_db.view(-1, 1, 1, 1)
