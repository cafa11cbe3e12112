# make        builds libformation_mpc.a; set CC, AR and CFLAGS for your target
# make size   prints its code (text) and static RAM (data + bss)
# make check  replays the recorded flight on this machine

CFLAGS ?= -Os -ffunction-sections -fdata-sections
SIZE ?= size
INCLUDES = -I. -Iinc/public -Iinc/private

include sources.mk
OBJECTS = $(SOURCES:.c=.o)

libformation_mpc.a: $(OBJECTS)
	$(AR) rcs $@ $^

%.o: %.c formation_mpc.h formation_mpc_config.h osqp_configure.h
	$(CC) -std=c99 $(CFLAGS) $(INCLUDES) -c $< -o $@

replay: replay.o libformation_mpc.a
	$(CC) $(CFLAGS) $(LDFLAGS) $^ -lm -o $@

size: libformation_mpc.a
	$(SIZE) -t $<

check: replay
	./replay < flight.txt > /dev/null

clean:
	rm -f $(OBJECTS) libformation_mpc.a replay.o replay

.PHONY: size check clean
