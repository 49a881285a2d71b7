"""Keys for mutual TLS: a private authority, and a certificate from it for each role."""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from sweep._errors import InputError

ROLES = ("scheduler", "worker", "client")


def _expanded(folder: Path) -> Path:
    try:
        return folder.expanduser().absolute()
    except RuntimeError:
        raise InputError(f"{folder}: there is no such home folder: write the path out") from None


def default_folder() -> Path:
    return Path(os.environ.get("SWEEP_TLS") or "~/.config/breakage-sweep/tls")


def _write_private(path: Path, data: bytes) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(data)


def make_keys(folder: Path, days: int) -> None:
    """Make keys for every role. The authority's own is not kept, so nobody can add a role."""
    try:
        from cryptography import x509
        from cryptography.hazmat.primitives import hashes, serialization
        from cryptography.hazmat.primitives.asymmetric import ec
    except ImportError:
        raise InputError("making keys needs the hpc extra: pip install '.[hpc]'") from None
    folder = _expanded(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty, and is left as it is: choose another folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.chmod(0o700)
    authority, now, pem = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC), serialization

    def name(role: str) -> x509.Name:
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, f"breakage-sweep {role}")])

    for role in ("ca", *ROLES):
        signs = role == "ca"
        key = authority if signs else ec.generate_private_key(ec.SECP256R1())
        usage = x509.KeyUsage(not signs, False, False, False, False, signs, signs, False, False)
        certificate = (
            x509.CertificateBuilder()
            .subject_name(name(role))
            .issuer_name(name("ca"))
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - timedelta(days=1))  # clocks differ between machines
            .not_valid_after(now + timedelta(days=days))
            .add_extension(x509.BasicConstraints(ca=signs, path_length=None), critical=True)
            .add_extension(usage, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
            .add_extension(
                x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.public_key()), False
            )
            .sign(authority, hashes.SHA256())
        )
        _write_private(folder / f"{role}.pem", certificate.public_bytes(pem.Encoding.PEM))
        if not signs:
            secret = key.private_bytes(
                pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption()
            )
            _write_private(folder / f"{role}.key", secret)


def paths(folder: Path, role: str) -> dict[str, Path]:
    """The three files that a role needs."""
    folder = _expanded(folder)
    return {"ca": folder / "ca.pem", "cert": folder / f"{role}.pem", "key": folder / f"{role}.key"}


def require(folder: Path, role: str) -> dict[str, Path]:
    """`paths`, or an error if any of them cannot be read."""
    for file in (found := paths(folder, role)).values():
        if not os.access(file, os.R_OK):
            raise InputError(
                f"TLS needs {file}, which cannot be read: make keys with `sweep certs`, "
                "and name their folder with --tls or SWEEP_TLS"
            )
    return found


def security(folder: Path, roles: tuple[str, ...]) -> Any:
    from distributed import Security

    settings: dict[str, Any] = {}
    for role in roles:
        files = paths(folder, role)
        settings["tls_ca_file"] = str(files["ca"])
        settings |= {f"tls_{role}_{part}": str(files[part]) for part in ("cert", "key")}
    return Security(require_encryption=True, **settings)


def client_security(folder: Path | None) -> Any:
    """A client's settings: from `folder`, else the default folder, else Dask's own."""
    named = folder or os.environ.get("SWEEP_TLS")
    if not named and not os.path.exists(os.path.expanduser(default_folder())):
        from distributed import Security

        if (configured := Security()).get_tls_config_for_role("client")["ca_file"]:
            return configured
    require(folder := folder or default_folder(), "client")
    return security(folder, ("client",))
