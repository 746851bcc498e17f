"""The names of the built-in codecs, which a command's help lists without loading PyTorch."""

CODECS = ("learned", "hevc", "jpeg", "jpeg2000", "webp", "avif", "hevc-best", "avif-best", "djscc")
