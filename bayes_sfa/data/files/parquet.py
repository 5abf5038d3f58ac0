"""Parquet files."""

from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bayes_sfa.data import limits
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.files.source import check_size, reading
from bayes_sfa.data.frames import check_shape
from bayes_sfa.data.names import quoted
from bayes_sfa.errors import DataError


def read_parquet(data: bytes, options: Options) -> pd.DataFrame:
    """The table of a Parquet file, whose size is checked from its footer before it is unpacked."""
    options.only("a Parquet file")
    unpacked = f"{options.name}, unpacked,"
    with reading(options.name, "a Parquet file"):
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        footer, schema = file.metadata, file.schema_arrow
        check_shape(footer.num_rows, footer.num_columns, options.name)
        if nested := [field.name for field in schema if pa.types.is_nested(field.type)]:
            raise DataError(
                f"In {options.name}, {quoted(nested)} holds lists or records. Save the file without it."
            )
        # Not from each column's own record, since pyarrow ends the process when one of those is damaged.
        size = sum(footer.row_group(i).total_byte_size for i in range(footer.num_row_groups))
        check_size(size, limits.FILE_BYTES, unpacked)
        # Repeated text is stored once, so the footer does not tell how large it becomes.
        wordy = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
        for more in _text_bytes(data, [field.name for field in schema if field.type in wordy]):
            size += more
            check_size(size, limits.FILE_BYTES, unpacked)
        table = file.read(use_threads=False)
        table.validate(full=True)
        return table.to_pandas(use_threads=False, integer_object_nulls=True)


def _text_bytes(data: bytes, names: list[str]) -> Iterator[int]:
    """The size of each part of these columns of text, found without holding all of them."""
    try:
        compact = pq.ParquetFile(pa.BufferReader(data), read_dictionary=names).read(names, use_threads=False)
    except (OSError, NotImplementedError):  # Text in a delta encoding cannot be read as a dictionary.
        for batch in pq.ParquetFile(pa.BufferReader(data)).iter_batches(256, columns=names):
            yield batch.nbytes
    else:
        for chunk in (chunk for column in compact.columns for chunk in column.chunks):
            yield pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
