from bglp.engine.sources import source_files


def test_the_named_modules_and_their_packages_are_read_and_never_run(tmp_path, monkeypatch):
    wanted = ["alone.py", "pkg/__init__.py", "pkg/sub/__init__.py", "pkg/sub/net.py", "bare/net.py"]
    for name in (*wanted, "pkg/other.py"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"raise SystemExit('{name}')")
    monkeypatch.syspath_prepend(tmp_path)
    found = source_files(["alone", "pkg.sub.net", "bare", "bare.net", "absent", "__main__"])
    assert found == {name: f"raise SystemExit('{name}')".encode() for name in wanted}
