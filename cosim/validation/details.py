"""Every bus voltage of every step, streamed into a Parquet file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cosim.validation.study import Steps, Study
from grid_models.engines import Flow
from grid_models.grid import PHASES

_LABEL = pa.dictionary(pa.int32(), pa.string())
_SCHEMA = pa.schema(
    {"step": pa.int64(), "time": pa.timestamp("us", "UTC"), "bus": _LABEL, "phase": _LABEL, "vm_pu": pa.float64()}
)


@contextmanager
def details_writer(study: Study, path: Path) -> Iterator[Callable[[Steps, Flow], None]]:
    buses, phases = pa.array(study.grid.bus_names), pa.array(PHASES if study.grid.unbalanced else [""])
    start_us = round(study.schedule.start.timestamp() * 1e6)

    def write(steps: Steps, flow: Flow) -> None:
        step, bus, phase = (axis.ravel() for axis in np.indices(flow.vm_pu.shape, np.int32))
        columns = [
            study.rows[steps][step],
            start_us + np.round(study.times_s[steps] * 1e6).astype(np.int64)[step],
            pa.DictionaryArray.from_arrays(bus, buses),
            pa.DictionaryArray.from_arrays(phase, phases),
            pa.array(flow.vm_pu.ravel(), from_pandas=True),
        ]
        writer.write_table(pa.table(columns, schema=_SCHEMA))

    # Without Arrow's own schema, readers see the two labels as plain text.
    with pq.ParquetWriter(path, _SCHEMA, store_schema=False, use_dictionary=["step", "time", "bus", "phase"]) as writer:
        yield write
