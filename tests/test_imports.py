"""How the source files depend on each other, and on heavy libraries."""

import subprocess
import sys

import grimp


def test_no_two_source_files_import_each_other():
    # The graph is read from the source, so it has the imports inside functions and under TYPE_CHECKING.
    graph = grimp.build_graph("bayes_cmar", cache_dir=None)
    edges = {(module, other) for module in graph.modules for other in graph.find_modules_directly_imported_by(module)}
    assert ("bayes_cmar.results.posterior", "bayes_cmar.results.report") in edges, "an import in a function is missed"
    assert not [(module, other) for module, other in edges if (other, module) in edges]


def test_fitting_imports_neither_pymc_nor_matplotlib():
    code = (
        "import sys, bayes_cmar as bc; assert 'numpy' not in sys.modules;"
        "bc.CMAR(bc.simulate(bc.random_parameters((3, 2), (1, 1), seed=0), 200, seed=0), (1, 1)).fit_mle().summary();"
        "print(sorted({'pymc', 'pytensor', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
