# make        builds the library; set CC, AR and CFLAGS for your target
# make size   prints its code (text) and static RAM (data + bss)
# make check  replays the recorded flight on this machine

CFLAGS ?= -Os -ffunction-sections -fdata-sections
SIZE ?= size
INCLUDES = -I. -Iinc/public -Iinc/private

include sources.mk
OBJECTS = $(SOURCES:.c=.o)

lib$(NAME).a: $(OBJECTS)
	$(AR) rcs $@ $^

%.o: %.c $(wildcard *.h)
	$(CC) -std=c99 $(CFLAGS) $(INCLUDES) -c $< -o $@

replay: replay.o lib$(NAME).a
	$(CC) $(CFLAGS) $(LDFLAGS) $^ -lm -o $@

size: lib$(NAME).a
	$(SIZE) -t $<

check: replay
	./replay < flight.txt > /dev/null

clean:
	rm -f $(OBJECTS) lib$(NAME).a replay.o replay

.PHONY: size check clean
