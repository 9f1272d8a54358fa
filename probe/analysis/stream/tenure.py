"""A stream's hold on its id and totals: how it gets them, reports them, hands them on and gives them up."""

from typing import Final

from msgspec.structs import replace
from mypy_extensions import i64

from probe.analysis.carrier import NO_PID
from probe.analysis.clock import MILLISECOND, NEVER, SECOND
from probe.analysis.stream.account import Account
from probe.analysis.stream.naming import Listing
from probe.analysis.stream.records import stream_record
from probe.analysis.stream.reporter import AccountFinder, Reporter
from probe.analysis.stream.screen import Screen
from probe.analysis.stream.succession import Seat
from probe.analysis.stream.totals import Totals
from probe.analysis.video.layers import Layers
from probe.common.events import (
    SENDER_REPLACED,
    SILENCE,
    VIDEO_ABSENT,
    Naming,
    Presence,
    StreamIdentity,
    Takeover,
)
from probe.records import StreamRecord, StreamState

UNSETTLED: Final = 0  # its PMT, or the fate of the stream that has its name, will say whose it is
HELD: Final = 1
GIVEN_UP: Final = 2

PROGRAMME_WAIT: Final = SECOND  # twice as long as a PMT may take
STRAGGLER_TIME: Final = 500 * MILLISECOND  # a sender that goes on for longer has not been replaced
OUTLIVING_TIME: Final = 800 * MILLISECOND  # for which a multiplex must run on without its video
FLOW_SILENCE: Final = SECOND  # after which the rest of a multiplex has stopped too
DELISTING_TIME: Final = 10 * SECOND  # after a reload, in which a stream that was taken off may stop
LAST_MOMENTS: Final = 3 * SECOND  # a stream that stops so near the end of the watch has run to its end
RETURN_TIMEOUTS: Final = 10  # a stream that is back within so many timeouts was in an outage


class Tenure(AccountFinder):
    def __init__(self, reporter: Reporter, identity: StreamIdentity, began: i64, joins_late: bool) -> None:
        """`joins_late` is for a stream whose flow was there before it."""
        self.context = reporter.context
        self.carrier = reporter.carrier
        self.reporter = reporter
        reporter.finder = self
        self.state: i64 = UNSETTLED
        self.seat = Seat(identity, self.carrier, began)
        self.layers = Layers()
        self.pid: i64 = NO_PID if identity.pid is None else identity.pid
        self.service_name = ""
        self.programmes: i64 = 0
        self.is_withdrawn = False  # by its multiplex
        self._is_seated = False
        self._earlier_flow = self._flow_record() if joins_late else None
        self._overrides = self.context.names.overrides
        self._delisted_until: i64 = -NEVER
        self._told_state = "sending"
        self._told_at: i64 = -NEVER
        self._told_name = ""
        self._flow_time: i64 = 0  # while it is silent: how far its multiplex has been read
        self._outlived: i64 = 0  # and for how long that has run on

    # Getting an account

    def settle(self, now: i64, is_forced: bool) -> None:
        seat = self.seat
        if not self._is_seated:
            may_wait = not is_forced and now - seat.began < PROGRAMME_WAIT
            if (
                may_wait
                and seat.identity.pid is not None
                and self.context.names.index().needs_programme(seat.identity)
            ):
                return
            self._take_seat()
        if seat.inheritance is not None:
            self._inherit()
        elif self.state == UNSETTLED and (is_forced or not self._may_inherit()):
            self._open_account(seat.began, self._earlier_flow)

    def find_account(self) -> None:
        if self.state == UNSETTLED:
            self.settle(self.context.clock.now, True)

    def _take_seat(self) -> None:
        listing = self.context.names.listing(self.seat.identity)
        self.seat.name, self.seat.is_expected = listing.name, listing.is_expected
        self.seat.entry = listing.entry
        self.context.names.channels.enter(self.seat)
        self._is_seated = True

    def _may_inherit(self) -> bool:
        seat = self.seat
        if seat.name is None or seat.is_silent:
            return False
        for rival in seat.rivals:
            if rival.last_arrival <= seat.began + STRAGGLER_TIME and rival.may_leave_to(seat):
                return True
        return False

    def _open_account(self, began: i64, earlier_flow: StreamRecord | None) -> None:
        context, seat = self.context, self.seat
        identity = context.names.claim(seat.identity, self.carrier.tie_breakers())
        departure = context.names.channels.departure_of(identity)
        is_back = began - departure < RETURN_TIMEOUTS * context.stream_timeout
        origin = self.carrier.counters.delivery.first_arrival
        screen = Screen(context.clock, context.events, departure if is_back else began, origin)
        screen.is_multiplexed = identity.pid is not None
        account = Account(identity, context.names.listing(seat.identity), screen)
        if earlier_flow is not None and self.state != UNSETTLED:
            account.carry(earlier_flow, -1)
        context.streams_seen += 1
        self._hold(account, began)
        if is_back:
            screen.note_return(departure, began)
        self.reporter.report_to(account)

    def _inherit(self) -> None:
        seat = self.seat
        account = seat.inheritance
        assert isinstance(account, Account)
        seat.inheritance = None
        earlier_flow = self._earlier_flow
        if self.reporter.account is not None:
            earlier_flow = self._flow_record()
            self._close_account(self.reporter.account, "ended")
            account.screen.pace.skip_to(-NEVER)
        if earlier_flow is not None:
            account.carry(earlier_flow, -1)
        account.identity = replace(seat.identity, stream=account.identity.stream, name=account.identity.name)
        self._hold(account, seat.began)
        self.reporter.report_to(account)
        self._tell_state()

    def _hold(self, account: Account, time: i64) -> None:
        self.state = HELD
        self.reporter.account = account
        self._announce(account, True, time)

    # Coming and going

    def fall_silent(self, now: i64) -> None:
        self.seat.is_silent = True
        self._flow_time, self._outlived = self.seat.last_arrival, 0
        self.settle(now, True)
        account = self.reporter.account
        if account is not None and not self._may_end_quietly(now):
            self._announce(account, False, self.seat.last_arrival)

    def resume(self, time: i64) -> None:
        self.seat.is_silent = False
        account = self.reporter.account
        if account is not None:
            self._announce(account, True, time)

    def sweep(self, now: i64) -> None:
        seat = self.seat
        if self.state == UNSETTLED or seat.inheritance is not None:
            self.settle(now, False)
        account = self.reporter.account
        if account is None:
            return
        self.reporter.follow_flow(account)
        if self.service_name != self._told_name:
            self._told_name = self.service_name
            self.context.events.append(Naming(account.identity.stream, self._name(account)))
        if self._overrides is not self.context.names.overrides:
            account = self._follow_config(account, now)
        if seat.is_silent:
            heir = seat.heir()
            if heir is not None:
                self._hand_to(heir, account)
                return
            self._count_absence(account, now, False)
        if seat.is_silent or self._told_state != "sending":
            self._tell_state()

    def is_at_rest(self) -> bool:
        return self.state == HELD and not self.seat.rivals and self._told_state == "sending"

    def has_ended(self, now: i64) -> bool:
        if self.state == GIVEN_UP or self.is_withdrawn:
            return True
        if not self.seat.is_silent:
            return now - self.seat.last_arrival > self.context.stream_timeout
        if self._may_end_quietly(now):
            return True
        last = self.seat.last_arrival if self.pid == NO_PID else self.carrier.counters.delivery.last_arrival
        # Streams that are waited for must leave room for those that send.
        is_waited_for = self.seat.is_expected and self.context.open_streams < self.context.max_streams
        return not is_waited_for and now - last > self.context.stream_timeout

    def _may_end_quietly(self, now: i64) -> bool:
        return self.is_withdrawn or now < self._delisted_until

    def _count_absence(self, account: Account, now: i64, is_last: bool) -> None:
        """Silence is an outage at once only where the stream is known to be due."""
        if self._may_end_quietly(now) or self.carrier.is_holding:
            return
        if self.pid != NO_PID:
            self._follow_multiplex()
        has_outlived = self._outlived > OUTLIVING_TIME
        if self.seat.is_expected:
            is_flowing = has_outlived and now - self._flow_time < FLOW_SILENCE
            account.screen.note_absence(now, VIDEO_ABSENT if is_flowing else SILENCE, is_last)
        elif has_outlived:
            account.screen.note_absence(self._flow_time, VIDEO_ABSENT, is_last)

    def _follow_multiplex(self) -> None:
        """After an outage the other PIDs may be back first, so one step counts for little."""
        time = self.carrier.counters.delivery.time
        if time > self._flow_time:
            self._outlived += min(time - self._flow_time, STRAGGLER_TIME)
            self._flow_time = time

    def _follow_config(self, account: Account, now: i64) -> Account:
        names, seat = self.context.names, self.seat
        self._overrides = names.overrides
        before, listing = account.listing, names.listing(seat.identity)
        if before.is_expected and not listing.is_listed:
            self._delisted_until = now + DELISTING_TIME
        account.listing = listing
        seat.is_expected = account.screen.is_expected = listing.is_expected
        if listing.name is None or listing.name == seat.name or seat.is_silent:
            return account
        self._close_account(account, "ended")
        names.channels.leave(seat)
        seat.is_open = True
        self._take_seat()
        self._open_account(seat.last_arrival, self._flow_record())
        return self.reporter.account or account

    def _hand_to(self, heir: Seat, account: Account) -> None:
        seat, screen = self.seat, account.screen
        identity = account.identity
        is_standby = heir.began <= seat.began and seat.shares_a_slot(heir) and not seat.has_followed
        keeps_id = seat.name is not None and not is_standby
        if not is_standby:
            heir.has_followed = True
            successor = (
                replace(heir.identity, stream=identity.stream, name=identity.name)
                if keeps_id
                else heir.identity
            )
            time = self.context.clock.unix_seconds(max(heir.began, seat.last_arrival))
            if keeps_id:
                screen.note_new_sender(SENDER_REPLACED)
                screen.note_silence(seat.last_arrival, max(heir.began, seat.last_arrival))
            else:
                screen.note_replacement(max(heir.began, seat.last_arrival), SENDER_REPLACED)
            self.context.events.append(Takeover(identity.stream, identity, successor, time))
        if keeps_id:
            account.carry(self._flow_record(), 1)
            heir.inheritance = account
        else:
            self._close_account(account, "ended")
        self._give_up()

    def close(self, now: i64) -> None:
        if self.state == GIVEN_UP:
            return
        self.settle(now, True)
        account = self.reporter.account
        if account is not None:
            if self.seat.is_silent:
                self._count_absence(account, now, True)
            self._close_account(account, self._last_state(account, now))
            if self._may_be_in_outage(account, now):
                self.context.names.channels.note_departure(account.identity, account.screen.end)
        self._give_up()

    def _last_state(self, account: Account, now: i64) -> StreamState:
        if self.is_withdrawn or (self.seat.is_silent and self._may_end_quietly(now)):
            return "ended"
        state = self._state(account, now)
        if state != "silent":
            return state
        is_brief = now - self.seat.last_arrival < min(LAST_MOMENTS, self.context.stream_timeout)
        return "sending" if is_brief else "ended"

    def _may_be_in_outage(self, account: Account, now: i64) -> bool:
        """Whether, having timed out, its return would show an outage. Over TCP it would be a new session."""
        has_timed_out = now - self.seat.last_arrival > self.context.stream_timeout
        is_due = account.screen.pause_is_freeze() and not self._may_end_quietly(now)
        return has_timed_out and is_due and not self.carrier.endpoints.is_interleaved()

    def _close_account(self, account: Account, state: StreamState) -> None:
        account.screen.close()
        self._report(account, state, True)
        self.context.names.release(account.identity)

    def _give_up(self) -> None:
        self.state = GIVEN_UP
        self.reporter.account = None
        self.context.names.channels.leave(self.seat)

    # Reports

    def report(self) -> None:
        now = self.context.clock.now
        if self.seat.inheritance is not None:
            self.settle(now, False)
        account = self.reporter.account
        if account is not None and now != self._told_at:
            self._report(account, self._state(account, now), False)

    def _state(self, account: Account, now: i64) -> StreamState:
        if not self.seat.is_silent:
            return "sending"
        is_due = self.seat.is_expected or now - self.carrier.counters.delivery.last_arrival < FLOW_SILENCE
        return "down" if is_due and account.screen.is_down() else "silent"

    def _tell_state(self) -> None:
        """A live probe says at once that a stream has stopped or is back."""
        account = self.reporter.account
        if account is None or not self.context.is_live:
            return
        state = self._state(account, self.context.clock.now)
        if state != self._told_state and not (state == "silent" and account.screen.pauses_by_habit()):
            self._report(account, state, False)

    def _flow_record(self) -> StreamRecord:
        return stream_record(self.context.probe, self.seat.identity, Totals(), self.carrier, self.layers)

    def _report(self, account: Account, state: StreamState, is_final: bool) -> None:
        context, reporter, last_arrival = self.context, self.reporter, self.seat.last_arrival
        self._told_state, self._told_at = state, context.clock.now
        reporter.follow_flow(account)
        record = stream_record(context.probe, account.identity, account.totals, self.carrier, self.layers)
        account.complete(record, last_arrival)
        record.final = is_final
        record.state = state
        record.time = context.clock.unix_seconds(last_arrival if is_final else context.clock.now)
        record.pid = None if self.pid == NO_PID else self.pid
        record.programme = self.seat.identity.programme
        record.interface = account.identity.interface
        record.name = self._name(account)
        record.multiplex = account.identity.name if self._is_one_of_many(account.listing) else None
        record.codec = reporter.codec.name
        record.width = record.width or reporter.syntax.width or None
        record.height = record.height or reporter.syntax.height or None
        record.stereo = account.listing.stereo(reporter.syntax.stereo)
        context.events.append(record)

    def _is_one_of_many(self, listing: Listing) -> bool:
        return self.programmes > 1 and not listing.names_one_service

    def _name(self, account: Account) -> str | None:
        """The name of a whole multiplex does not replace those of its services."""
        if self.service_name and self._is_one_of_many(account.listing):
            return self.service_name
        return account.identity.name or self.service_name or None

    def _announce(self, account: Account, is_sending: bool, time: i64) -> None:
        identity = account.identity
        if self._is_one_of_many(account.listing):
            identity = replace(identity, name=self._name(account))
        is_habit = not is_sending and account.screen.pauses_by_habit()
        self.context.events.append(
            Presence(identity, is_sending, self.context.clock.unix_seconds(time), is_habit)
        )
