# make        builds the library; set CC, AR and TARGET_ARCH for your target
# make size   prints its code (text) and static RAM (data + bss); set SIZE too
# make check  replays the recorded flight on this machine
#
# Everything is built again when a tool or a flag differs from the last build's.
# `formguide timing --target` counts instructions with the CFLAGS below.

CFLAGS ?= -Os -ffunction-sections -fdata-sections
SIZE ?= size
INCLUDES = -I. -Iinc/public -Iinc/private

include sources.mk
OBJECTS = $(SOURCES:.c=.o)
BUILT = $(OBJECTS) lib$(NAME).a replay.o replay .build-settings

lib$(NAME).a: $(OBJECTS)
	$(AR) rcs $@ $^

%.o: %.c $(wildcard *.h) .build-settings
	$(CC) -std=c99 $(CFLAGS) $(TARGET_ARCH) $(INCLUDES) -c $< -o $@

replay: replay.o lib$(NAME).a
	$(CC) $(CFLAGS) $(TARGET_ARCH) $(LDFLAGS) $^ -lm -o $@

export BUILD_SETTINGS = $(strip $(CC) $(AR) $(CFLAGS) $(TARGET_ARCH) $(INCLUDES) $(LDFLAGS))
ifneq ($(BUILD_SETTINGS),$(shell cat .build-settings 2> /dev/null))
.PHONY: .build-settings
endif

.build-settings:
	@rm -f $(BUILT)
	@printf '%s\n' "$$BUILD_SETTINGS" > $@

size: lib$(NAME).a
	$(SIZE) -t $<

check: replay
	./replay < flight.txt > /dev/null

clean:
	rm -f $(BUILT)

.PHONY: size check clean
