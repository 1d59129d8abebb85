# ruff: noqa
from kennfeld.errors import BenchError, InputError, KennfeldError, PluginError, did_you_mean
from kennfeld.experiments.runner import compare
from kennfeld.files.records import Calibration, CalibrationMap, Column, Table
from kennfeld.files.measurements import read_measurements
from kennfeld.files.text import read_text
from kennfeld.hooks.access import Bench, Move, State, Sweep
from kennfeld.hooks.markers import hookimpl
from kennfeld.hooks.oracle import OracleInfo
from kennfeld.plugins import load_plugin
from kennfeld.records.arrays import Bools, Floats, Ints
from kennfeld.records.boxes import BoxGrid, Split
from kennfeld.records.cycle import Cycle, Limit, Total
from kennfeld.records.domain import Domain
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.event import Event
from kennfeld.records.grid import MapGrid
from kennfeld.records.points import Origin, Points
from kennfeld.records.result import Result
from kennfeld.records.selection import Selection, SelectionProblem
from kennfeld.store.run import Run, open_run
from kennfeld.study.load import load_study
from kennfeld.study.schema import Study
from kennfeld.study.units import convert
from kennfeld.tasks.check import check
from kennfeld.tasks.export import export
from kennfeld.tasks.optimize import optimize
from kennfeld.tasks.report import report
from kennfeld.tasks.run import resume, run
from kennfeld.tasks.suggest import suggest
from kennfeld.experiments.comparison import Comparison
from kennfeld.tasks.simulate_bench import simulate_bench
from kennfeld.tasks.templates import demo, init
from kennfeld.tasks.tradeoff import tradeoff
from kennfeld.tasks.verify import verify
