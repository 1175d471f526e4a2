"""The import rules order the library's rooms. This keeps the modules within a room in order too."""

from graphlib import TopologicalSorter

import grimp


def test_no_modules_import_each_other_even_inside_functions_or_for_types():
    graph = grimp.build_graph("reserving_lib", exclude_type_checking_imports=False, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # Sorting raises an error that names the modules of a circle.
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("reserving_lib._triangles.triangle") < order.index("reserving_lib")
