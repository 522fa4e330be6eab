"""What a tool needs from the core, beside `docpcore` and `docpcore.plugin`. docs/writing-a-tool.md is the guide."""

from .compose.options import check_options
from .compose.plugins import describe
from .data.arrays import check_order, limit, numbers, per_stage, whole_number
from .data.errors import suggest, warn_of_input
from .data.files import check_format_version
from .data.memory import require_room_for_stages
from .io.model_file import OWN_PACKAGES, own_neighbours
from .io.pipeline_file import choices_from_table, problem_from_table, read_pipeline_file, set_dotted
from .io.table_layout import reads_as_summary, tables_read
from .io.toml import parse_toml, read_toml
from .problem.argument_types import ProblemKeywords
from .problem.constraint import CheckedConstraint, Follows
from .problem.functions import StageData
from .problem.model import straight_line
from .problem.problem import Functions, data_at
from .problem.state_space import LinearSystem, linear_system
from .report.plan import ResultTable, Trajectory
from .report.plan_file import csv_columns, csv_text, is_table_path
from .report.progress import working
from .solver.embedded import EmbeddedSolver
from .solver.keywords import DataKeywords, SolverKeywords
from .solver.last_solve import LastSolve
from .solver.report import format_iteration

__all__ = [
    "OWN_PACKAGES",
    "CheckedConstraint",
    "DataKeywords",
    "EmbeddedSolver",
    "Follows",
    "Functions",
    "LastSolve",
    "LinearSystem",
    "ProblemKeywords",
    "ResultTable",
    "SolverKeywords",
    "StageData",
    "Trajectory",
    "check_format_version",
    "check_options",
    "check_order",
    "choices_from_table",
    "csv_columns",
    "csv_text",
    "data_at",
    "describe",
    "format_iteration",
    "is_table_path",
    "limit",
    "linear_system",
    "numbers",
    "own_neighbours",
    "parse_toml",
    "per_stage",
    "problem_from_table",
    "read_pipeline_file",
    "read_toml",
    "reads_as_summary",
    "require_room_for_stages",
    "set_dotted",
    "straight_line",
    "suggest",
    "tables_read",
    "warn_of_input",
    "whole_number",
    "working",
]
