"""Real sentence embeddings: all-MiniLM-L6-v2 on the opening sentences of libraries' docstrings.

The model, by the Sentence Transformers project, comes from the Hugging Face hub on first use.
"""

import ast
from functools import cache
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

import numpy as np
from huggingface_hub import hf_hub_download
from onnxruntime import InferenceSession
from tokenizers import Tokenizer

_MODEL = "Xenova/all-MiniLM-L6-v2"  # its export to ONNX
_LIBRARIES = ("matplotlib", "numba", "numpy", "pandas", "scipy", "sklearn")
_DOCUMENTED = ast.Module | ast.ClassDef | ast.FunctionDef
ROWS = 10_000


def sentences() -> list[str]:
    found = set()
    for library in _LIBRARIES:
        for path in Path(find_spec(library).submodule_search_locations[0]).rglob("*.py"):
            nodes = () if "tests" in path.parts else ast.walk(ast.parse(path.read_bytes()))
            texts = (ast.get_docstring(node) for node in nodes if isinstance(node, _DOCUMENTED))
            found |= {" ".join(text.split("\n\n")[0].split()) for text in texts if text}
    usable = sorted(text for text in found if 4 <= len(text.split()) <= 40)
    return [usable[k] for k in np.random.default_rng(0).choice(len(usable), ROWS, replace=False)]


@cache
def embeddings() -> np.ndarray:
    """10,000 × 384 in float32: the mean over each sentence's tokens, scaled to length 1."""
    tokenizer = Tokenizer.from_file(hf_hub_download(_MODEL, "tokenizer.json"))
    tokenizer.padding = None
    tokens = sorted((each.ids for each in tokenizer.compile().encode_batch(sentences())), key=len)
    encoder, sums = InferenceSession(hf_hub_download(_MODEL, "onnx/model.onnx")), []
    for _, same_length in groupby(tokens, len):
        ids = np.array(list(same_length), np.int64)
        inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": 0 * ids}
        sums.append(encoder.run(None, inputs)[0].sum(axis=1))
    rows = np.random.default_rng(0).permutation(np.vstack(sums))
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)
