"""Tables as the docs hold them."""


def print_table(head, rows):
    """Each row is printed as soon as it is made."""
    print(f"| {' | '.join(head)} |\n|{'---|' * len(head)}")
    for cells in rows:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    print()


def interval(estimate, form, factor=1):
    mean, low, high = (format(factor * estimate[end], form) for end in ("mean", "low", "high"))
    return f"{mean} [{low}, {high}]".replace("-", "−")
