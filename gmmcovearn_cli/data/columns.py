"""The columns that options can name."""

from gmmcovearn_cli.data.stubs import Stub
from gmmcovearn_cli.data.tables.base import Table
from gmmcovearn_cli.messages import InputError, near_names
from gmmcovearn_cli.options.data import DataOptions


class Columns:
    def __init__(self, table: Table, data: DataOptions) -> None:
        self.table = table
        self.names = list(table.columns)
        self.na_values = tuple(" ".join(data.na_values).replace(",", " ").split())

    def find(self, name: str, purpose: str) -> str:
        for column in self.names:
            if column.casefold() == name.casefold():
                return column
        raise InputError(f"No column {name} for {purpose}. {near_names(name, self.names)}")

    def stub(self, name: str) -> Stub:
        return Stub.among(name, self.names)
