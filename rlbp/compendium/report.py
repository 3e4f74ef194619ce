def write(out: object) -> None:
    pass
