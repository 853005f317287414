"""Set up this checkout and run it, with the standard library alone.

python run.py demo [OPTIONS]   the whole path on a simulated subject
python run.py test [PYTEST]    ruff, mypy, import-linter and pytest; with --quick, without the slow tests
python run.py platforms        resolve the pins and check types for Linux, Windows and macOS
python run.py wine [PYTEST]    the lab's tests on the Windows builds, under Wine (needs micromamba)
python run.py setup [TASK...]  only install; with test or wine, also what those need
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = SCRIPTS / ("python.exe" if os.name == "nt" else "python")
TASKS = ("demo", "test", "platforms", "wine", "setup")

# Debian package names, by what they are for.
PRODUCT_PACKAGES = {
    "OpenGL and a virtual screen": ["xvfb", "libgl1", "libgl1-mesa-dri", "libglu1-mesa"],
    "fonts for all scripts": ["fontconfig", "fonts-noto-core", "fonts-noto-cjk", "libfribidi0"],
    "PortAudio": ["libportaudio2"],
}
TEST_PACKAGES = {
    "a sound loop-back": ["pulseaudio", "pulseaudio-utils", "libasound2-plugins"],
    "key presses on the virtual screen": ["xdotool"],
    "three browsers": ["chromium", "firefox-esr", "webkit2gtk-driver", "gstreamer1.0-plugins-good"],
    "PostgreSQL": ["postgresql"],
}
WINE_PACKAGES = {
    "Wine": ["wine", "wine64", "binutils-mingw-w64-x86-64"],
    "Wine's sound loop-back": ["pulseaudio"],
}
# A session and the recorder come first, while the computer is still quiet. Then files, locks and import.
WINDOWS_TESTS = (
    *("tests/windows", "tests/acquisition/recorder"),
    *("tests/studyio", "tests/acquisition/xdf", "tests/acquisition/importing"),
)
PACKAGES = (
    "acquisition",
    "decoding",
    "eegspeech",
    "evaluation",
    "listening_test",
    "paradigms",
    "speech_models",
    "studyio",
    "transcription",
)
# As uv names them, each with the oldest and newest Python that is supported there.
PLATFORMS = {
    "x86_64-manylinux_2_36": ("3.11.2", "3.12"),
    "x86_64-pc-windows-msvc": ("3.11",),
    "aarch64-apple-darwin": ("3.11", "3.12"),
}


def call(*command: str | Path, env: dict[str, str] | None = None) -> None:
    code = subprocess.call([str(part) for part in command], cwd=ROOT, env=env)
    if code:
        print(f"run.py: failed: {' '.join(map(str, command))}", file=sys.stderr)
        sys.exit(code)


def side_by_side(*jobs: Callable[[], None]) -> None:
    with ThreadPoolExecutor() as pool:
        for running in [pool.submit(job) for job in jobs]:
            running.result()


def is_installed(package: str) -> bool:
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Status}\n", package]
    return "installed" in subprocess.run(query, capture_output=True, text=True).stdout.split()


def install_system_packages(groups: dict[str, list[str]]) -> None:
    if not (shutil.which("apt-get") and shutil.which("dpkg-query")):
        print("Install these with your system's own tools where they are missing:")
        for purpose, packages in groups.items():
            print(f"  {purpose} (on Debian: {' '.join(packages)})")
        return
    missing = sorted({name for packages in groups.values() for name in packages if not is_installed(name)})
    if not missing:
        return
    print("Installing system packages:", *missing, flush=True)
    as_root = [] if sys.platform == "win32" or os.geteuid() == 0 else ["sudo"]
    if as_root and not shutil.which("sudo"):
        sys.exit(f"run.py: ask an administrator to run: apt-get install {' '.join(missing)}")
    apt = [*as_root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    call(*apt, "update")
    call(*apt, "install", "--yes", "--no-install-recommends", *missing)


def install_python_packages(*extras: str) -> None:
    wanted = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    fingerprint = hashlib.sha256(wanted + bytes(ROOT)).hexdigest()
    stamps, names = [VENV / f"installed-{extra}" for extra in extras], ",".join(extras)
    if all(stamp.exists() and stamp.read_text() == fingerprint for stamp in stamps):
        return
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    print(f"Installing eegspeech[{names}] into {VENV}; the first time takes a few minutes.", flush=True)
    pip: list[str | Path] = [PYTHON, "-m", "pip", "install", "--quiet", "--no-compile"]
    # Torch goes first, so that no other package picks its build.
    call(*pip, "--constraint=constraints.txt", "torch")
    call(*pip, "--constraint=constraints.txt", "--editable", f".[{names}]")
    # pip would compile on one core. Some packages hold files that are not Python, so errors do not count.
    unused = r"[\\/](tests|transformers[\\/]models|wine)[\\/]"
    subprocess.run([PYTHON, "-m", "compileall", "-qq", "-j0", "-x", unused, VENV], capture_output=True)
    for stamp in stamps:
        stamp.write_text(fingerprint)


def check_platforms() -> None:
    """What can be shown of other systems without running them."""
    resolve: list[str | Path] = [
        PYTHON,
        "-m",
        "uv",
        "pip",
        "compile",
        "--quiet",
        "pyproject.toml",
        "--extra=all",
    ]
    for platform, versions in PLATFORMS.items():
        for version in versions:
            print(f"Resolving the pins for {platform}, Python {version}", flush=True)
            target = [
                f"--python-platform={platform}",
                f"--python-version={version}",
                "--only-binary=pywinhook",
            ]
            with tempfile.TemporaryDirectory() as folder:
                files = ["--constraints=constraints.txt", f"--output-file={folder}/resolved.txt"]
                call(*resolve, *target, *files, env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"})
    for platform in ("win32", "darwin"):
        # The benchmarks measure with Linux's own calls.
        call(
            PYTHON,
            "-m",
            "mypy",
            *PACKAGES,
            "run.py",
            f"--platform={platform}",
            f"--cache-dir=.mypy_cache/{platform}",
        )


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] not in TASKS:
        print(__doc__)
        return 0 if arguments in (["-h"], ["--help"]) else 2
    if sys.version_info[:2] not in ((3, 11), (3, 12)):
        sys.exit(f"run.py: eegspeech needs Python 3.11 or 3.12, and this is {sys.version.split()[0]}.")
    if sys.platform == "win32" and sys.version_info[:2] != (3, 11):
        sys.exit(
            "run.py: on Windows, PsychoPy's pyWinhook installs only on Python 3.11. Run: py -3.11 run.py"
        )
    task, options = arguments[0], arguments[1:]
    tasks = options if task == "setup" else [task]
    if unknown := set(tasks) - set(TASKS):
        sys.exit(f"run.py: there is no task '{min(unknown)}'. Name some of: {', '.join(TASKS)}.")
    programs = (
        PRODUCT_PACKAGES
        | (TEST_PACKAGES if "test" in tasks else {})
        | (WINE_PACKAGES if "wine" in tasks else {})
    )
    side_by_side(
        partial(install_system_packages, programs),
        partial(install_python_packages, "all", *(["dev"] if set(tasks) - {"demo", "setup"} else [])),
    )
    env = os.environ | {"PATH": os.pathsep.join([str(SCRIPTS), os.environ.get("PATH", "")])}
    if task == "demo":
        return subprocess.call([str(PYTHON), "-m", "eegspeech", "demo", *options], env=env)
    if task == "test":
        call(PYTHON, "-m", "ruff", "check", ".")
        call(PYTHON, "-m", "ruff", "format", "--check", ".")
        call(PYTHON, "-m", "mypy")
        call(SCRIPTS / "lint-imports", env=env)
        # Live sessions and browsers mostly wait, so three files run at a time.
        n_workers = 2 if "--quick" in options else 3
        options = [f"--numprocesses={n_workers}", "--dist=loadfile", "--no-loadscope-reorder", *options]
        # The tests start hundreds of processes, and each would compile the project anew.
        env.pop("PYTHONDONTWRITEBYTECODE", None)
        # The tests' matrices are small, and idle BLAS threads spin on the cores that live sessions need.
        call(
            PYTHON, "-m", "pytest", *options, env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"} | env
        )
    elif task == "platforms":
        check_platforms()
    elif task == "wine":
        call(
            PYTHON,
            "-m",
            "tests.windows.wine",
            "-m",
            "pytest",
            "-p",
            "no:cacheprovider",
            *(options or WINDOWS_TESTS),
        )
    else:
        print(f"Installed. The command is {SCRIPTS / 'eegspeech'}")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
