"""A first config, proposed from what a recording holds, for `stratapam init --from`."""

from stratapam_service.proposal.draft import Known, propose

__all__ = ["Known", "propose"]
