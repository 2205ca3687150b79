import grimp
import networkx as nx


def test_no_modules_import_each_other_but_for_types():
    package = grimp.build_graph("gridgossip", exclude_type_checking_imports=True, cache_dir=None)
    imports = [
        (one, other) for one in package.modules for other in package.find_modules_directly_imported_by(one)
    ]
    assert len(imports) > 1000
    assert [ring for ring in nx.strongly_connected_components(nx.DiGraph(imports)) if len(ring) > 1] == []
