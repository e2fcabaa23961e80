// Ends a worker whose caller has been killed. JavaScript in a busy loop would never notice, and a watchdog process, as
// spawned workers have, would cost more than the fork.
#include "forkoff.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/** An idle worker ends by itself, with its exit hooks, and is ended only if it has not by then. */
enum { IDLE_SECONDS = 3 };

static volatile sig_atomic_t is_busy = 1;
static atomic_bool has_shell;
static char *script;

/** Only what signal-safety(7) allows. The shell ends this process too, once it has found its programs. */
static void on_orphaned(int number) {
  (void)number;
  if (!is_busy) {
    signal(SIGALRM, SIG_DFL);
    alarm(IDLE_SECONDS);
    return;
  }
  // The signal comes again for each of the caller's threads that was the parent for a moment (PR_SET_PDEATHSIG(2const)).
  // Two shells would stop each other.
  if (atomic_exchange(&has_shell, true)) return;
  long shell = syscall(SYS_fork);
  if (shell == 0) {
    execl("/bin/sh", "sh", "-c", script, NULL);
    _exit(BROKEN_COPY);
  }
  if (shell > 0) waitpid((pid_t)shell, NULL, 0);
  raise(SIGKILL);
}

bool end_with_caller(char *given) {
  // Node has no name for a real-time signal, so no program listens to this one.
  int number = SIGRTMAX - 1;
  struct sigaction action = {.sa_handler = on_orphaned, .sa_flags = SA_RESTART};
  free(script);
  script = given;
  is_busy = 1;
  return (sigaction(number, &action, NULL) == 0 || fail("sigaction")) && (prctl(PR_SET_PDEATHSIG, number) == 0 || fail("prctl"));
}

void set_busy(bool on) { is_busy = on; }
