"""Rebuilds the suite's data from R's packages and scikit-image, beside this file. See README.md."""

import subprocess
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import scipy.sparse
import skimage.data
from PIL import Image

HERE = Path(__file__).parent
COMMONEST, WORDS, PASSAGE = 200, 300, 50
STYLE = ["the", "of", "was", "had", "she", "he", "i", "you", "is", "will"]
PHOTOGRAPHS = {name: name for name in ("astronaut", "camera", "coffee", "rocket")} | {
    "cat": "chelsea"
}


def save(table: pd.DataFrame, name: str) -> None:
    table.to_csv(HERE / f"{name}.csv.gz", index=False, compression={"method": "gzip", "mtime": 0})


def austen(lines: pd.DataFrame) -> None:
    opens = lines.text.str.fullmatch(r"(?i)chapter [\divxlc]+\.?")
    lines = lines.assign(chapter=opens.cumsum())[~opens & (opens.groupby(lines.book).cumsum() > 0)]
    words = lines.assign(word=lines.text.str.lower().str.findall("[a-z]+")).explode("word").dropna()
    ranked = [word for word, _ in Counter(words.word).most_common(COMMONEST + WORDS)]
    kept = words[words.word.isin(ranked[COMMONEST:])]
    counts = pd.crosstab(kept.chapter, kept.word)
    scipy.sparse.save_npz(HERE / "austen-words.npz", scipy.sparse.csr_array(counts.to_numpy()))
    (HERE / "austen-words.txt").write_text("".join(f"{word}\n" for word in counts.columns))
    all_counts = scipy.sparse.csr_array(pd.crosstab(words.chapter, words.word).to_numpy())
    scipy.sparse.save_npz(HERE / "austen-all-words.npz", all_counts)
    passages = words.word.to_numpy()[: len(words) // PASSAGE * PASSAGE].reshape(-1, PASSAGE)
    save(pd.DataFrame({word: (passages == word).sum(axis=1) for word in STYLE}), "austen-style")


def photographs() -> None:
    for name, source in PHOTOGRAPHS.items():
        grey = Image.fromarray(getattr(skimage.data, source)()).convert("L")
        grey.save(HERE / "photographs" / f"{name}.png", optimize=True)


def main() -> None:
    photographs()
    with TemporaryDirectory() as folder:
        subprocess.run(["Rscript", HERE / "rebuild.R", folder], check=True)
        austen(pd.read_csv(Path(folder, "austen.csv"), keep_default_na=False))
        answers, exams, anger, penguins = (
            pd.read_csv(Path(folder, f"{name}.csv"))
            for name in ("bfi", "Chem97", "VerbAgg", "penguins")
        )
    penguins = penguins.drop(columns=["island", "sex"]).dropna()
    penguins.to_csv(HERE / "penguins.csv", index=False, float_format="%g")
    save(answers.iloc[:, :25].astype("Int64"), "personality")
    exams = exams.assign(female=exams.gender == "F", gcse=exams.gcsescore)
    save(exams[["school", "gcse", "female", "age", "score"]], "exam-scores")
    anger = anger.rename(columns={"id": "person", "Anger": "anger", "r2": "would"}).assign(
        male=anger.Gender == "M",
        scold=anger.btype == "scold",
        shout=anger.btype == "shout",
        own_fault=anger.situ == "self",
    )
    save(anger[["person", "anger", "male", "scold", "shout", "own_fault", "would"]], "aggression")


if __name__ == "__main__":
    main()
