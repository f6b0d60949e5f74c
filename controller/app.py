"""The os-ken application: it speaks OpenFlow, and hands every event to the controller."""

import logging
import socket
import threading
from typing import Any, ClassVar

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.controller import datapath_connection_factory
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3

from anytraffic.controller.core import Controller
from anytraffic.controller.switch import ANSWER_SECONDS, Switch
from anytraffic.controller.worker import Worker

log = logging.getLogger(__name__)

_ANSWERS = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
]


class AnyTrafficApp(OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS: ClassVar = [ofproto_v1_3.OFP_VERSION]

    def __init__(self, *, controller: Controller, worker: Worker) -> None:
        super().__init__()
        self._controller = controller
        self._worker = worker
        self._switches: dict[Any, Switch] = {}

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])  # type: ignore[untyped-decorator]
    def _on_connection(self, event: Any) -> None:
        if event.state == MAIN_DISPATCHER:
            switch = self._switches[event.datapath] = Switch(event.datapath)
            self._worker.post(self._controller.switch_up, switch)
        elif lost := self._switches.pop(event.datapath, None):
            lost.on_close()
            self._worker.post(self._controller.switch_down, lost)

    @set_ev_cls(_ANSWERS, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_answer(self, event: Any) -> None:
        self._switches[event.msg.datapath].on_answer(event.msg)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_packet(self, event: Any) -> None:
        switch = self._switches[event.msg.datapath]
        self._worker.post(self._controller.packet_in, switch, bytes(event.msg.data))


def serve_switches(listener: socket.socket, controller: Controller, worker: Worker) -> None:
    """Run the application on a socket that is already listening. Never returns."""
    cfg.CONF(args=[], default_config_files=[], default_config_dirs=[])
    cfg.CONF.set_override("socket_timeout", ANSWER_SECONDS)
    manager = AppManager.get_instance()
    manager.load_apps(["os_ken.controller.ofp_handler"])
    for handshake in manager.applications_cls.values():
        # The handler's own start would listen on every address. We want only its event loop.
        OSKenApp.start(manager.instantiate(handshake))
    manager.instantiate(AnyTrafficApp, controller=controller, worker=worker).start()
    while True:
        connection = listener.accept()
        threading.Thread(target=datapath_connection_factory, args=connection, daemon=True).start()
