"""The schema of a file of our own, in Spark's words, which spares Spark a job to infer it."""

import pyarrow as pa

_TYPES = {pa.string(): "STRING", pa.int32(): "INT", pa.int64(): "BIGINT", pa.date32(): "DATE"}


def declared(schema: pa.Schema) -> str:
    return ", ".join(f"{field.name} {_TYPES[field.type]}" for field in schema)
