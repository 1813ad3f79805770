"""The [[scenarios]] of a config: the traffics that one policy must serve."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from experiments.config.goal import GoalReader
from experiments.links.flows import TCP_KEYS, tcp_flows
from experiments.text.documents import Document
from objectives.goal import Scenario
from solvers.base.errors import InputError, within
from solvers.model.build import OWN_TRAFFIC, with_traffic
from solvers.model.queue import Queue
from solvers.model.tcp import TcpFlows

if TYPE_CHECKING:
    from experiments.links.link import Link


def read_scenarios(
    document: Document, queue: Queue, link: Link | None, goals: GoalReader
) -> tuple[Scenario, ...]:
    def scenario(table: Document) -> Scenario:
        return Scenario(
            name=table["name"],
            queue=with_traffic(queue, table),
            targets=within("targets", goals.targets, table.get("targets", [])),
            weight=table.get("weight", 1.0),
            tcp=_flows(table, document.get("link", {}), link),
        )

    return tuple(
        within(f"scenarios[{index}]", scenario, {"name": f"scenario {index + 1}"} | table)
        for index, table in enumerate(document.get("scenarios", []))
    )


def with_first_flows(document: Document) -> Document:
    """Return the config with the first scenario's flows in its [link], if all have their own."""
    link, scenarios = document.get("link", {}), document.get("scenarios", [])
    for key in ("flows", "rtt") if link and scenarios else ():
        if key not in link and all(key in table for table in scenarios):
            link = link | {key: scenarios[0][key]}
    return document | {"link": link} if link else document


def _flows(table: Document, link_table: Document, link: Link | None) -> TcpFlows | None:
    if not (link and link.tcp):
        for key in (key for key in TCP_KEYS if key in table):
            raise InputError("needs a [link] with TCP flows. Add one, or remove this key.", key)
        return None
    own = [key for key in OWN_TRAFFIC if key in table]
    if own and link.trace:
        raise InputError("cannot change the link's trace. Remove one of the two.", own[0])
    if own and "load" not in table and not link.tcp.beside_traffic and "arrivals" not in table:
        raise InputError("is that of traffic beside the flows, which needs a load.", own[0])
    flows = tcp_flows(link_table | table, link.tcp.frame, link.port.bytes_per_time)
    return flows and replace(flows, beside_traffic=flows.beside_traffic or bool(own))
