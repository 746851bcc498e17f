import copy

import torch


def test_a_moved_decoder_keeps_its_tuning_and_takes_the_new_encoder(link):
    new = copy.deepcopy(link.codec).requires_grad_(False)
    for weight in new.parameters():
        weight += 0.25

    moved = link.semantic.moved(link.codec, new)

    # Tuning left the encoder alone, so every weight of the codec is the tuned one, shifted.
    tuned = link.semantic.codec.parameters()
    for weight, before in zip(moved.codec.parameters(), tuned, strict=True):
        torch.testing.assert_close(weight, before + 0.25)
    torch.testing.assert_close(moved.classifier.state_dict(), link.semantic.classifier.state_dict())
