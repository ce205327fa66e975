"""Parquet: one file, or a folder of them with hive partitions such as country=DE/."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gmmcovearn_cli.messages import InputError
from gmmcovearn_cli.records import record
from gmmcovearn_cli.tables.arrow import from_numpy, from_texts, plain, to_strings
from gmmcovearn_cli.tables.base import Batch, Request, TablePart, TimeUnit
from gmmcovearn_cli.tables.columnar import Chunk, ColumnarTable, rows_per_batch, text_column
from gmmcovearn_cli.tables.convert import Converter, label_type
from gmmcovearn_cli.tables.dates import arrow_unit, period_unit, periods
from gmmcovearn_cli.tables.source import Source, damaged, reading

MAGIC = b"PAR1"
ENDINGS = (".parquet", ".parq", ".pq")
_KIND = "Parquet file"
_DAMAGE = pa.ArrowException, ValueError, KeyError
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
# Without a buffer size Arrow loads a whole row group's pages, however many rows it has.
_BUFFER_BYTES = 2**16


@dataclass(frozen=True)
class _File:
    source: Source
    schema: pa.Schema
    group_rows: tuple[int, ...]
    partition: Mapping[str, str | None]
    # The frequency of each column of pandas' periods.
    frequencies: Mapping[str, str]


@record
class _Stretch:
    """Consecutive row groups of one file."""

    file: _File
    groups: tuple[int, ...]
    offset: int


class ParquetTable(ColumnarTable):
    """Parquet files, in parts of whole row groups that can be read side by side."""

    def __init__(self, *sources: Source, folder: str | None = None) -> None:
        """One file, or the files of the `folder` with this name."""
        self.name = folder or sources[0].name
        _refuse_versioned(self.name, sources)
        self._files: list[_File] = []
        for source in sources:
            partition = _partition(Path(source.name).relative_to(folder)) if folder else {}
            with reading(source.name, _KIND, *_DAMAGE), pq.ParquetFile(source.path) as file:
                rows = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
                schema = file.schema_arrow.remove_metadata()
                frequencies = period_columns(schema, file.metadata.metadata or {})
                if sum(rows) != file.metadata.num_rows:
                    raise damaged(source.name, _KIND, "its row counts disagree")
                if self._files and schema.equals(self._files[-1].schema):
                    schema = self._files[-1].schema  # One object pickles once.
                self._files.append(_File(source, schema, tuple(rows), partition, frequencies))
        first = self._files[0].schema.names
        every = (name for file in self._files for name in (*file.schema.names, *file.partition))
        self.columns = first + [name for name in dict.fromkeys(every) if name not in first]
        self._rows = sum(sum(file.group_rows) for file in self._files)
        self._whole_keys = {
            key
            for key in self.columns
            if all(_is_whole(file.partition.get(key)) for file in self._files)
        }

    def parts(self, request: Request) -> Sequence[TablePart]:
        convert = Converter(self, request)
        for name in request.columns:
            for file in self._files:
                if sum(file.group_rows) and self._stored_type(file, name) is None:
                    raise InputError(
                        f"{file.source.name} has no column {name}, though other files in "
                        f"{self.name} do. Give every file the same columns, or move it out."
                    )
        kinds = {name: self._label_type(name) for name in request.labels}
        return [partial(self._batches, convert, kinds, stretch) for stretch in self._stretches()]

    def chunks(self, names: Sequence[str]) -> Iterator[Chunk]:
        for stretch in self._stretches():
            present = [name for name in names if self._stored_type(stretch.file, name) is not None]
            yield from self._read(stretch, present)

    def locate(self, row: int) -> str:
        within = row
        for file in self._files:
            if within < sum(file.group_rows) and file.source.name != self.name:
                return f"row {within + 1} of {file.source.name}"
            within -= sum(file.group_rows)
        return super().locate(row)

    def time_unit(self, column: str) -> TimeUnit | None:
        name = self.find(column)
        for file in self._files:
            if name in file.frequencies:
                return period_unit(file.frequencies[name])
            if (kind := self._stored_type(file, name)) not in (None, pa.null()):
                return arrow_unit(kind)
        return None

    def _stretches(self) -> Iterator[_Stretch]:
        offset = 0
        for file in self._files:
            # Each part reads the footer again, so a file's row groups make at most 64 parts
            # unless they are large.
            least = min(sum(file.group_rows) // 64, 2**17) if len(file.group_rows) > 64 else 1
            groups, rows = [], 0
            for group, count in enumerate(file.group_rows):
                groups.append(group)
                rows += count
                if rows and (rows >= least or group == len(file.group_rows) - 1):
                    yield _Stretch(file, tuple(groups), offset)
                    groups, rows, offset = [], 0, offset + rows

    def _batches(
        self, convert: Converter, kinds: Mapping[str, pa.DataType], stretch: _Stretch
    ) -> Iterator[Batch]:
        for chunk in self._read(stretch, convert.request.columns):
            batch = convert(chunk)
            labels = {name: self._as(kinds[name], name, batch.labels[name]) for name in kinds}
            yield replace(batch, labels=labels)

    def _read(self, stretch: _Stretch, names: Sequence[str]) -> Iterator[Chunk]:
        file, offset = stretch.file, stretch.offset
        stored = [name for name in names if name in file.schema.names]
        with reading(file.source.name, _KIND, *_DAMAGE):
            file.source.check_unchanged()
            with pq.ParquetFile(
                file.source.path,
                buffer_size=_BUFFER_BYTES,
                pre_buffer=False,
                page_checksum_verification=True,
            ) as reader:
                # Each column costs a call in each batch, so wide data take twice the usual bytes.
                size = rows_per_batch(8 * max(min(len(stored), 8), len(stored) // 2))
                # On two cores our own threads fill both, and Arrow's would only interrupt them.
                in_threads = pa.cpu_count() > 2
                for batch in reader.iter_batches(size, list(stretch.groups), stored, in_threads):
                    rows = batch.num_rows
                    columns = {
                        name: as_meant(batch.column(name), file.frequencies.get(name))
                        if name in stored
                        else self._key(file, name, rows)
                        for name in names
                    }
                    yield Chunk(rows, offset, rows / self._rows, columns)
                    offset += rows
        if offset - stretch.offset != sum(file.group_rows[group] for group in stretch.groups):
            raise damaged(file.source.name, _KIND, "it has fewer rows than it declares")

    def _key(self, file: _File, name: str, rows: int) -> pa.Array:
        value = from_texts([file.partition[name]]).cast(self._stored_type(file, name))
        return value.take(from_numpy(np.zeros(rows, np.int32)))

    def _stored_type(self, file: _File, name: str) -> pa.DataType | None:
        index = file.schema.get_field_index(name)
        if index >= 0:
            kind = file.schema.field(index).type
            if name in file.frequencies or not pa.types.is_primitive(kind):
                return as_meant(pa.nulls(0, kind), file.frequencies.get(name)).type
            return kind
        if name in file.partition:
            return pa.int64() if name in self._whole_keys else pa.string()
        return None

    def _label_type(self, name: str) -> pa.DataType:
        """One type for all files, which writers may have typed one by one."""
        stored = {self._stored_type(file, name) for file in self._files if sum(file.group_rows)}
        kinds = {label_type(kind) for kind in stored - {None, pa.null()}}
        return next((kind for kind in (pa.string(), pa.float64()) if kind in kinds), pa.int64())

    def _as(self, kind: pa.DataType, name: str, labels: pa.Array) -> pa.Array:
        if labels.type == kind:
            return labels
        if kind == pa.string() and labels.type == pa.float64():
            return text_column(labels.to_pylist())
        try:
            return to_strings(labels) if kind == pa.string() else labels.cast(kind)
        except pa.ArrowInvalid as error:
            raise InputError(
                f"Column {name} of {self.name} is floating-point in some files, and in others "
                "has integers too long for that. Store it as integers or as text in every file."
            ) from error


def _refuse_versioned(name: str, sources: Sequence[Source]) -> None:
    """Such a table keeps the files of its earlier versions, and only its log tells them apart."""
    # A link may lead into such a table, or out of one.
    typed = {Path(os.path.normpath(Path(s.name).parent.absolute())) for s in sources}
    parents = typed | {source.path.parent for source in sources}
    for folder in sorted({above for parent in parents for above in (parent, *parent.parents)}):
        if kind := _versioned_kind(folder):
            raise InputError(
                f"{name} has files of the {kind} table {folder}, and those include deleted rows. "
                "Export its current version as plain Parquet, to a folder outside it."
            )


def _versioned_kind(folder: Path) -> str | None:
    with suppress(PermissionError):  # A folder far above may be closed to this user.
        if (folder / "_delta_log").is_dir():
            return "Delta"
        if (folder / ".hoodie").is_dir():
            return "Hudi"
        # Many a project has a folder of this name. Iceberg's holds versions and lists of files.
        log = folder / "metadata"
        if log.is_dir() and any(log.glob("*.metadata.json*")) and any(log.glob("*.avro")):
            return "Iceberg"
    return None


def period_columns(schema: pa.Schema, metadata: Mapping[bytes, bytes]) -> dict[str, str]:
    """The columns that hold pandas' periods, which would otherwise pass for whole numbers."""
    # Without Arrow's own schema, as fastparquet writes, only pandas' remarks on the file tell.
    if b"period[" in metadata.get(b"pandas", b"") and b"ARROW:schema" not in metadata:
        columns = json.loads(metadata[b"pandas"])["columns"]
        kinds = {c["name"]: re.fullmatch(r"period\[(.+)\]", str(c["numpy_type"])) for c in columns}
        return {name: found[1] for name, found in kinds.items() if found}
    frequencies = {}
    for field in schema:
        remarks = field.metadata or {}
        # The type is known to Arrow once pandas has registered it, and until then is a remark.
        if getattr(field.type, "extension_name", None) == "pandas.period":
            frequencies[field.name] = field.type.freq
        elif remarks.get(b"ARROW:extension:name") == b"pandas.period":
            frequencies[field.name] = json.loads(remarks[b"ARROW:extension:metadata"])["freq"]
    return frequencies


def as_meant(column: pa.Array, frequency: str | None) -> pa.Array:
    """A column as its writer meant it, where Arrow has no plain type for that."""
    column = plain(column)
    return periods(column, frequency) if frequency and column.type == pa.int64() else column


def _partition(inside: Path) -> dict[str, str | None]:
    """The columns that a file's folders give, such as country=DE."""
    pairs = (part.split("=", 1) for part in inside.parts[:-1] if "=" in part)
    return {unquote(key): None if value == _HIVE_NULL else unquote(value) for key, value in pairs}


def open_folder(folder: Path, name: str) -> ParquetTable:
    """All the Parquet files under a folder, as one table."""
    paths = data_files(folder, name)
    sources = (Source.of(path, str(Path(name) / path.relative_to(folder))) for path in paths)
    return ParquetTable(*sources, folder=name)


def _is_whole(value: str | None) -> bool:
    """Whether a partition value is an integer, and loses no leading zero as one."""
    if value is None:
        return True
    digits = value.removeprefix("-")
    return digits.isascii() and digits.isdigit() and len(digits) < 19 and str(int(value)) == value


def data_files(folder: Path, name: str) -> list[Path]:
    """The folder's Parquet files, with part-2 before part-10 so that sorted data stay sorted."""

    def refuse(error: OSError) -> None:
        raise error

    found = []
    with reading(name, "folder"):
        for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
            folders[:] = [child for child in folders if child[0] not in "._" or "=" in child]
            for path in (Path(parent, file) for file in files if file[0] not in "._"):
                with path.open("rb") as file:
                    start = file.read(4)
                # A damaged part must be an error, where a README is merely not data.
                named_as_data = path.suffix.lower() in ENDINGS or path.name.startswith("part-")
                if start == MAGIC or named_as_data:
                    found.append(path)
    if not found:
        raise InputError(
            f"{name} is a folder with no Parquet files. Give a file, or a folder of Parquet files."
        )
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda m: m[0].zfill(20), str(path)))
