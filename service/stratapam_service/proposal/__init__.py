"""A first config, proposed from what a recording holds, for `stratapam init --from`."""

from stratapam_service.proposal.draft import Draft, Known, propose

__all__ = ["Draft", "Known", "propose"]
