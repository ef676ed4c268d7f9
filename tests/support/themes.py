"""Dated documents with planted themes, each in words of its own."""

import numpy as np
import pandas as pd

THEMES = ["farm", "bank", "navy", "rail", "virus"]


def theme_words(theme):
    return [f"{theme}{letter}" for letter in "abcdefghijklmnopqrst"]


def documents(year, themes, n=60, seed=0, length=30):
    """Each document draws 85% of its tokens from one theme, which `theme` names, and the rest from another."""
    rng, weights = np.random.default_rng([seed, year]), 0.8 ** np.arange(20)
    rows = []
    for number in range(n):
        main, side = themes[number % len(themes)], rng.choice(themes)
        sources = np.where(rng.random(length) < 0.85, main, side)
        ranks = rng.choice(20, length, p=weights / weights.sum())
        text = " ".join(theme_words(theme)[rank] for theme, rank in zip(sources, ranks, strict=True))
        rows.append((f"{year}-{seed}-{number}", f"{year}-06-{1 + number % 28:02}", text, main))
    return pd.DataFrame(rows, columns=["id", "date", "text", "theme"])


def vectors(frame, noise=0.15):
    """Each document's lies near the axis of its theme, and all lean one way, as a model's do."""
    axes = np.eye(16)[[THEMES.index(theme) for theme in frame["theme"]]]
    return axes + 0.5 + np.random.default_rng(len(frame)).normal(0, noise, axes.shape)


def five_years():
    return pd.concat([documents(year, THEMES[:4]) for year in range(2001, 2006)], ignore_index=True)


def sizeable(run):
    """The sizeable topics' top words as sets, by id."""
    topics = run.topics(words=4)
    return {topic: set(words.split(", ")) for topic, words in topics["top_words"][topics["share"] >= 0.001].items()}


def topic_of(run, theme):
    (topic,) = (topic for topic, words in sizeable(run).items() if f"{theme}a" in words)
    return topic


def snapshot(folder):
    """Every file's content and time of change."""
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}


def prose(n_words, seed):
    """Words of six letters, which no other seed's text has."""
    return " ".join(map("".join, np.random.default_rng(seed).choice(list("bcdfgklmnprstvz"), (n_words, 6))))
