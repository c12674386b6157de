"""Refuse a token or password that stands in params.yaml, and take it out of a study's files."""

from contextlib import suppress
from pathlib import Path

from pipeline.errors import InputError
from pipeline.files import atomic, files_in
from pipeline.messages import listed, log
from pipeline.settings import Settings
from pipeline.study.folder import Paths
from pipeline.study.params import load_params
from pipeline.url_secrets import Secret, replace_secrets, secrets_in
from pipeline.yaml_files import read_yaml

_RUN_CACHE = Path(".dvc/cache/runs")


def refuse_secrets() -> None:
    """Raise InputError if params.yaml holds a secret, before DVC can copy it to dvc.lock."""
    if secrets := list(secrets_in(read_yaml(Paths.params))):
        raise InputError(
            "An address in params.yaml holds a token or password, which git would pass on. Put it "
            f"in {variables_of(secrets)}, and run `firesite sync` to take it out of the file."
        )


def remove_secrets() -> None:
    """Put a variable in place of each secret in the params, their kept copies and DVC's records."""
    if not Paths.params.is_file():
        return
    files = [file for file in (Paths.lock, *Path().glob(f"{Paths.params}*")) if file.is_file()]
    secrets: list[Secret] = []
    for file in files:
        with suppress(InputError):
            secrets += secrets_in(read_yaml(file))
    if not secrets:
        return
    _keep_downloads()
    for file in files:
        old = _as_text(file)
        if (new := replace_secrets(old, secrets)) != old:
            with atomic(file) as draft:
                draft.write_bytes(new.encode(errors="surrogateescape"))
    for entry in files_in(_RUN_CACHE):  # `dvc push --run-cache` would upload these
        if any(secret.written in _as_text(entry) for secret in secrets):
            entry.chmod(0o644)
            entry.unlink()
    refuse_secrets()  # in case the file spells a secret in some way that was not found
    log.warning(
        "A token or password was taken out of params.yaml. To fetch anything new, put it in "
        f"{variables_of(secrets)}. If it was ever committed, have it replaced, since git's history "
        "still holds it."
    )


def variables_of(secrets: list[Secret]) -> str:
    """Return the words that name the environment variables of some secrets."""
    names = sorted({secret.variable for secret in secrets})
    return f"the environment variable{'s' if len(names) > 1 else ''} {listed(names)}"


def _as_text(file: Path) -> str:
    return file.read_bytes().decode(errors="surrogateescape")


def _keep_downloads() -> None:
    """Have what was fetched from an address with its secret count for the address without."""
    from pipeline.inputs.downloads import carry_over_downloads

    new, typed = load_params(Paths.params).acquire, read_yaml(Paths.params).get("acquire") or {}
    with_secrets = {}
    for name, source in new:
        if isinstance(source, Settings):
            urls = {key: url for key, url in typed[name].items() if key.endswith("url")}
            with_secrets[name] = source.model_copy(update=urls)  # a copy is not validated
    carry_over_downloads(new.model_copy(update=with_secrets), new, Paths.acquired)
