"""Helpers for messages. These name keywords in backticks, which the commands turn into flags."""


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def those_that_hold(claims: dict[str, object]) -> tuple[str, ...]:
    return tuple(text for text, holds in claims.items() if holds)
