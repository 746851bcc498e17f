from .console import format_result as format_result
from .report import build_report as build_report
from .table_report import build_table_report as build_table_report
